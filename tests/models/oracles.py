"""Translates the authors' PyTorch weights, or their gradients, into tsjax's parameter trees."""

import numpy as np


class Recorded:
    """One side (`param` or `grad`) of an oracle file. It notes which arrays were asked for."""

    def __init__(self, file, side):
        self.file, self.side, self.used = file, side, set()

    def __getitem__(self, name):
        self.used.add(f"{self.side}/{name}")
        return self.file[f"{self.side}/{name}"].astype(np.float32)

    def dense(self, name):
        weight = self[f"{name}.weight"]
        return {"kernel": weight.reshape(weight.shape[:2]).T, "bias": self[f"{name}.bias"]}

    def norm(self, name):
        return {"scale": self[f"{name}.weight"], "bias": self[f"{name}.bias"]}

    def temporal_query(self, table, attention):
        kernels = np.split(self[f"{attention}.in_proj_weight"], 3)
        biases = np.split(self[f"{attention}.in_proj_bias"], 3)
        stacked = zip(("query", "key", "value"), kernels, biases, strict=True)
        layers = {name: {"kernel": kernel.T, "bias": bias} for name, kernel, bias in stacked}
        layers["out"] = self.dense(f"{attention}.out_proj")
        return {"cycle": {"table": self[table]}, "attention": layers}

    def attention(self, name):
        return {p: self.dense(f"{name}.{p}_projection") for p in ("query", "key", "value", "out")}

    def feed_forward(self, at):
        return {"up": self.dense(f"{at}.conv1"), "down": self.dense(f"{at}.conv2")}

    def encoder(self):
        def layer(at):
            return {
                "attention": self.attention(f"{at}.attention"),
                "attention_norm": self.norm(f"{at}.norm1"),
                "feed_forward": self.feed_forward(at),
                "feed_forward_norm": self.norm(f"{at}.norm2"),
            }

        layers = {f"layer_{i}": layer(f"encoder.attn_layers.{i}") for i in range(2)}
        return {**layers, "norm": self.norm("encoder.norm")}


def tqnet(r):
    names = {
        "embed": "input_proj",
        "first": "model.0",
        "second": "model.2",
        "head": "output_proj.1",
    }
    return {
        "query": r.temporal_query("temporalQuery", "channelAggregator"),
        "mlp": {ours: r.dense(theirs) for ours, theirs in names.items()},
    }


def client(r):
    return {
        "norm": {"scale": r["revin_layer.affine_weight"], "bias": r["revin_layer.affine_bias"]},
        "variable": {
            "encoder": r.encoder(),
            "head": r.dense("proj"),
            "linear": r.dense("Linear.Linear"),
            "linear_weight": r["w_dec"],
        },
    }


def dlinear(r):
    return {"seasonal": r.dense("Linear_Seasonal"), "trend": r.dense("Linear_Trend")}


def tqdlinear(r):
    return {**dlinear(r), "query": r.temporal_query("adaptiveTemporalQuery", "aggregate")}


def cyclenet(r):
    cycle = {"table": r["cycleQueue.data"]}
    return {"cycle": cycle, "hidden": r.dense("model.0"), "output": r.dense("model.2")}


def itransformer(r):
    embed = r.dense("enc_embedding.value_embedding")
    return {"embed": embed, "encoder": r.encoder(), "head": r.dense("projector")}


def tqitransformer(r):
    return {**itransformer(r), "query": {"table": r["adaptiveTemporalQuery"]}}


def timexer(r):
    def layer(at):
        return {
            "attention": r.attention(f"{at}.self_attention"),
            "attention_norm": r.norm(f"{at}.norm1"),
            "cross_attention": r.attention(f"{at}.cross_attention"),
            "cross_attention_norm": r.norm(f"{at}.norm2"),
            "feed_forward": r.feed_forward(at),
            "feed_forward_norm": r.norm(f"{at}.norm3"),
        }

    return {
        **{f"layer_{i}": layer(f"encoder.layers.{i}") for i in range(2)},
        "embed": {"kernel": r["en_embedding.value_embedding.weight"].T},
        "global_token": r["en_embedding.glb_token"][0, :, 0].T,
        "embed_channels": r.dense("ex_embedding.value_embedding"),
        "final_norm": r.norm("encoder.norm"),
        "head": r.dense("head.linear"),
    }


timexer_target = timexer

_PATCH_LAYERS = {f"layer_{i}": f"model.backbone.encoder.layers.{i}" for i in range(2)}
_PATCH_NORMS = {"attention_norm": "norm_attn.1", "feed_forward_norm": "norm_ffn.1"}


def patchtst(r):
    parts = {"query": "W_Q", "key": "W_K", "value": "W_V", "out": "to_out.0"}
    layers = {
        name: {
            "attention": {ours: r.dense(f"{at}.self_attn.{p}") for ours, p in parts.items()},
            "feed_forward": {"up": r.dense(f"{at}.ff.0"), "down": r.dense(f"{at}.ff.3")},
            **{ours: r.norm(f"{at}.{theirs}") for ours, theirs in _PATCH_NORMS.items()},
        }
        for name, at in _PATCH_LAYERS.items()
    }
    return {
        **layers,
        "embed": r.dense("model.backbone.W_P"),
        "position": r["model.backbone.W_pos"].T,
        "head": r.dense("model.head.linear"),
    }


def patchtst_statistics(r):
    return {
        name: {
            ours: {part: r[f"{at}.{theirs}.running_{part}"] for part in ("mean", "var")}
            for ours, theirs in _PATCH_NORMS.items()
        }
        for name, at in _PATCH_LAYERS.items()
    }
