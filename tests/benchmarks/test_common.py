from benchmarks.common import processor


def test_a_processor_is_named_with_its_family_and_model(tmp_path):
    info = tmp_path / "cpuinfo"
    info.write_text("cpu family\t: 25\nmodel\t\t: 17\nmodel name\t: AMD EPYC\n\n" * 2)
    assert processor(info) == "AMD EPYC (family 25, model 17)"
    info.write_text("model name\t: Neoverse\n")
    assert processor(info) == "Neoverse"
