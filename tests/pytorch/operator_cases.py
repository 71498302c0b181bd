"""Uses of each family of operators. A case draws its sizes, and gives a callable and its inputs."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn


class Draw:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def n(self, low=2, high=5):
        return int(self.random.integers(low, high + 1))

    def ns(self, count, low=2, high=5):
        return tuple(self.n(low, high) for _ in range(count))

    def of(self, *options):
        return options[self.n(0, len(options) - 1)]

    def flag(self):
        return self.of(False, True)

    def x(self, *shape):
        """By default it has three axes."""
        return torch.tensor(self.random.standard_normal(shape or self.ns(3), np.float32))

    def tied(self, *shape):
        """Whole numbers, so that some are zero, equal to each other or at a bound."""
        return self.x(*shape).round()

    def places(self, below, *shape):
        return torch.tensor(self.random.integers(0, below, shape))

    def dim(self):
        return self.n(-3, 2)

    def pair(self):
        """Two arrays that broadcast."""
        a, b, c = self.ns(3)
        return self.x(a, 1, c), self.x(b, c)

    def signal(self, channels, axes, low=7, high=11):
        return self.x(self.n(2, 3), channels, *self.ns(axes, low, high))


def called(function, *arguments, **options):
    """The function of its first argument alone."""
    return lambda x: function(x, *arguments, **options)


def each(names, case):
    return {name: lambda g, name=name: case(g, name) for name in names.split()}


def in_place(change):
    def changed(x, *rest):
        x = x * 1
        change(x, *rest)
        return x

    return changed


def without_grad(x):
    with torch.no_grad():
        y = x * 3
    return x * y


ELEMENTWISE = {
    **each(
        "asinh atan cos cosh sin sinh tanh exp exp2 expm1 sign ceil floor trunc neg erf round "
        "square sinc isnan isinf isfinite",
        lambda g, name: (getattr(torch, name), 2 * g.x()),
    ),
    **each(
        "acos asin atanh tan log log10 log1p log2 sqrt rsqrt reciprocal logit",
        lambda g, name: (getattr(torch, name), 0.1 + 0.8 * g.x().sigmoid()),
    ),
    **each(
        "add sub mul div atan2 fmod remainder logaddexp",
        lambda g, name: (getattr(torch, name), *g.pair()),
    ),
    **each(
        "eq ne lt le gt ge maximum minimum logical_and logical_or logical_xor",
        lambda g, name: (getattr(torch, name), *(x.round() for x in g.pair())),
    ),
    "acosh": lambda g: (torch.acosh, 2 + g.x().abs()),
    "abs at zero": lambda g: (torch.abs, g.tied()),
    "angle": lambda g: (lambda x: torch.complex(x, x.flip(0)).angle(), g.tied()),
    "alpha": lambda g: (lambda x, y: x.add(y, alpha=2).sub(y * y, alpha=0.5), *g.pair()),
    "numbers": lambda g: (lambda x: (1 - x) / 3 + 2 / (x * x + 1) + x % 0.7 + (x > 0.5), g.x()),
    "clamp at its bounds": lambda g: (lambda x: x.clamp(-1, 1) + x.clamp(min=0), g.tied()),
    "clamp by tensors": lambda g: (lambda x, y: x.clamp(max=y), *g.pair()),
    "powers": lambda g: (lambda x: x**2 + x**3.0 + (x * x + 1) ** -1.5 + 2**x, g.tied()),
    "power of tensors": lambda g: (lambda x, y: x.exp() ** y, *g.pair()),
    "whole numbers": lambda g: (
        lambda i: (i - 4) // 3 + (i - 4).div(3, rounding_mode="trunc") + i / 2 + (i - 4) % 3 + i**2,
        g.places(9, 12),
    ),
    "bits": lambda g: (lambda i: (i & 5) + (i | 2) + (i ^ 3) + ~(i > 2), g.places(9, 12)),
    "logical_not": lambda g: (torch.logical_not, g.tied()),
    "where": lambda g: (lambda x, y: torch.where(x > 0, x, y).masked_fill(y > 1, 2), *g.pair()),
    "nan_to_num": lambda g: (lambda x: x.masked_fill(x > 0, torch.nan).nan_to_num(2), g.x()),
    "lerp": lambda g: (lambda x, y: torch.lerp(x, y, 0.3), *g.pair()),
}

ACTIVATIONS = {
    **each(
        "ELU CELU SELU GELU ReLU ReLU6 LeakyReLU PReLU SiLU Mish Sigmoid LogSigmoid Softplus Tanh "
        "Softsign Hardtanh Hardsigmoid Hardswish Hardshrink Softshrink Tanhshrink",
        lambda g, name: (
            getattr(nn, name)(),
            torch.cat([3 * g.x(g.n(5, 9)), torch.tensor([0.0, 1, -1, 3, -3, 6, 200, -200])]),
        ),
    ),
    **each("Softmax LogSoftmax Softmin", lambda g, name: (getattr(nn, name)(g.dim()), g.x())),
    "options": lambda g: (
        nn.Sequential(
            nn.ELU(0.5), nn.CELU(2), nn.LeakyReLU(0.3), nn.Softplus(2, 1), nn.GELU("tanh")
        ),
        g.x(),
    ),
    "Threshold": lambda g: (nn.Threshold(0.2, 3), g.x()),
    "GLU": lambda g: (nn.GLU(), g.x(g.n(), 2 * g.n())),
    "a slope for each channel": lambda g: (nn.PReLU(3), g.signal(3, 1)),
    "in place": lambda g: (lambda x: F.relu(x * 2, inplace=True), g.x()),
}

SHAPES = {
    "slice": lambda g: (lambda x: x[1:, :-1, ::2] + x[-1:, 1:99, :1], g.x()),
    "empty slice": lambda g: (lambda x: torch.cat([x[:, 9:], x, torch.empty(0)], 1), g.x()),
    "select": lambda g: (called(torch.select, g.dim(), g.n(-2, 1)), g.x()),
    "write a slice": lambda g: (in_place(lambda x: x[:, 1:].add_(x[:, :-1].exp())), g.x()),
    "write with a step": lambda g: (in_place(lambda x: x[..., 1::2].zero_()), g.x()),
    "write a row": lambda g: (in_place(lambda x: x[:, -1].copy_(x[0, 0].exp())), g.x()),
    "write the diagonal": lambda g: (in_place(lambda x: x.diagonal(0, 1, 2).mul_(3)), g.x()),
    "diagonal": lambda g: (called(torch.diagonal, g.n(-1, 1), 0, -1), g.x()),
    "expand": lambda g: (lambda x: x[:, None].expand(2, -1, 3, -1, -1), g.x()),
    "repeat": lambda g: (called(torch.Tensor.repeat, *g.ns(4, 1, 2)), g.x()),
    "repeat_interleave": lambda g: (called(torch.repeat_interleave, 2, g.dim()), g.x()),
    "flip": lambda g: (called(torch.flip, [g.dim()]), g.x()),
    "roll": lambda g: (lambda x: x.roll((1, -2), (0, -1)) + x.roll(3), g.x()),
    "permute": lambda g: (lambda x: x.permute(-1, 0, 1).contiguous().flatten(1)[...], g.x()),
    "split": lambda g: (lambda x: x.split([1, 4], -1) + x.chunk(2, 1) + x.unbind(), g.x(2, 3, 5)),
    "squeeze": lambda g: (lambda x: x[:, :1, None].squeeze().squeeze(0).unsqueeze(-1), g.x()),
    "stack": lambda g: (lambda x: torch.stack([x, x * x], -1).reshape(-1, 2), g.x()),
    "unfold into many": lambda g: (called(torch.Tensor.unfold, 1, 2, g.n(1, 3)), g.x(2, 15, 3)),
    "unfold into few": lambda g: (called(torch.Tensor.unfold, -2, 7, g.n(2, 4)), g.x(2, 15, 3)),
    "casts": lambda g: (lambda x: (3 * x).long().float() * x.double().float() + x.bool(), g.x()),
    "triangles": lambda g: (lambda x: x.tril() + 2 * x.triu(1), g.x()),
    "detach": lambda g: (lambda x: x * x.detach() + x.data.sin(), g.x()),
    "no_grad": lambda g: (without_grad, g.x()),
    "constants": lambda g: (
        lambda x: (
            x * torch.hann_window(4) * torch.fft.rfftfreq(6)
            + torch.linspace(0, 1, 4) * torch.eye(4)
            + torch.ones_like(x).cumsum(0)
            + torch.tensor(np.arange(4.0)).float() * x.new_full((4,), 2)
        ),
        g.x(g.n(), 4, 4),
    ),
    "as_strided": lambda g: (lambda x: x.as_strided((3, 4), (2, 1), 1), g.x(g.n(3, 5), 4)),
    "shuffles": lambda g: (
        nn.Sequential(nn.PixelShuffle(2), nn.ChannelShuffle(2)),
        g.signal(16, 2),
    ),
    "patches": lambda g: (nn.Unfold(2, padding=1, stride=g.n(1, 2)), g.signal(2, 2)),
}

INDEXING = {
    "Embedding": lambda g: (nn.Embedding(4, g.n(), g.of(None, 1)), g.places(4, 5, g.n())),
    "Embedding with padding": lambda g: (nn.Embedding(3, g.n(), -1), g.places(3, 9, g.n())),
    **each(
        "sum mean max",
        lambda g, mode: (
            nn.EmbeddingBag(5, g.n(), mode=mode, padding_idx=g.of(None, 1)),
            g.places(5, 7),
            torch.tensor([0, 1, 1, g.n()]),
        ),
    ),
    "weighted bags": lambda g: (
        lambda i, table, w: F.embedding_bag(i, table, mode="sum", per_sample_weights=w),
        *(g.places(5, 3, 4), g.x(5, g.n()), g.x(3, 4)),
    ),
    "gather": lambda g: (lambda x, i: x.gather(1, i), g.x(3, 5, 4), g.places(5, 2, g.n(), 3)),
    "index": lambda g: (lambda x, i: x[:, i - 2], g.x(3, 5, 4), g.places(5, g.n(), 2)),
    "indices apart": lambda g: (lambda x, i: x[i, :, i[0]], g.x(3, 5, 4), g.places(3, g.n(), 2)),
    "a fixed index": lambda g: (lambda x: x[torch.arange(2)[:, None], [0, 1, 0]], g.x()),
    "a fixed table": lambda g: (lambda i: torch.arange(5.0).sin()[i], g.places(5, g.n())),
    "index_select": lambda g: (lambda x, i: x.index_select(-2, i), g.x(), g.places(2, g.n())),
    "index_put": lambda g: (
        in_place(lambda x: x.index_put_((torch.tensor([1, 0]),), x[:2].exp())),
        g.x(),
    ),
    "index_add": lambda g: (
        lambda x, i, y: x.index_add(1, i, y),
        *(g.x(3, 4), g.places(4, 6), g.x(3, 6)),
    ),
    "write under a mask": lambda g: (in_place(lambda x: x.__setitem__(x > 0, 2)), g.x()),
    "write rows under a mask": lambda g: (
        in_place(lambda x: x.__setitem__((slice(None), x[0, :, 0] > 0), x[0, 0].exp())),
        g.x(),
    ),
    "scatter": lambda g: (lambda x: x.scatter(1, x.topk(2, 1)[1], x[:, :2].sin()), g.x()),
    "scatter a number": lambda g: (lambda x: x.scatter(-1, x.argmax(-1, True), 5), g.x()),
    "scatter_add": lambda g: (
        lambda x, i: x.scatter_add(0, i, x[1:, 1:] ** 2),
        g.x(4, 3),
        g.places(4, 3, 2),
    ),
    "one_hot": lambda g: (called(F.one_hot, 4), g.places(4, g.n())),
}

REDUCTIONS = {
    **each(
        "all any amax amin argmax argmin mean sum logsumexp max min",
        lambda g, name: (called(getattr(torch, name), g.dim(), keepdim=g.flag()), g.tied()),
    ),
    **each(
        "prod median var std var_mean std_mean",
        lambda g, name: (called(getattr(torch, name), g.dim(), keepdim=g.flag()), g.x()),
    ),
    **each("cumsum cumprod", lambda g, name: (called(getattr(torch, name), g.dim()), g.x())),
    "of all": lambda g: (
        lambda x: (x.sum(), x.mean(), x.max(), x.min(), x.var(), x.norm(), x.median()),
        g.x(),
    ),
    "of a mask": lambda g: (lambda x: (x > 0).sum(1) + (x > 0).cumsum(1)[:, 0], g.x()),
    "biased": lambda g: (called(torch.var, (0, 2), unbiased=False), g.x()),
    "of equal values": lambda g: (lambda x: x.std(1) + x.norm(dim=1), torch.zeros(g.ns(2))),
    "norms": lambda g: (
        lambda x: [torch.linalg.vector_norm(x, order, 1) for order in (0, 1, 3, torch.inf)],
        g.x(),
    ),
    "normalize": lambda g: (lambda x: F.normalize(x) + F.cosine_similarity(x, x.exp())[0], g.x()),
    "topk": lambda g: (called(torch.topk, 2, g.dim(), largest=g.flag()), g.x()),
    "topk in any order": lambda g: (called(torch.topk, 5, sorted=False), g.x(g.n(), 30)),
    "sort": lambda g: (called(torch.sort, g.dim(), descending=g.flag()), g.x()),
    "stable sort": lambda g: (called(torch.sort, dim=g.dim(), stable=True), g.tied()),
    "kthvalue": lambda g: (called(torch.kthvalue, 2, g.dim()), g.x()),
}


class Calling(nn.Module):
    """Gives a layer its arguments in another way."""

    def __init__(self, layer, call):
        super().__init__()
        self.layer, self.call = layer, call

    def forward(self, *given):
        return self.call(self.layer, *given)


def _attention(g, **options):
    heads, size, keys = g.n(1, 3), g.n(), g.n()
    given = g.x(2, heads, g.n(), size), g.x(2, heads, keys, size), g.x(2, heads, keys, g.n())
    return lambda *given: F.scaled_dot_product_attention(*given, **options), *given


class Causal(nn.Transformer):
    def __init__(self):
        super().__init__(4, 2, 1, 1, 8, dropout=0)

    def forward(self, source, target):
        return super().forward(source, target, tgt_mask=self.generate_square_subsequent_mask(3))


PRODUCTS = {
    "cdist": lambda g: (lambda x, y: torch.cdist(x, y, 1), g.x(2, g.n(), 3), g.x(g.n(), 3)),
    "cdist to itself": lambda g: (lambda x: torch.cdist(x, x), g.x()),
    "a causal Transformer": lambda g: (Causal(), g.x(g.n(), 2, 4), g.x(3, 2, 4)),
    "Linear": lambda g: (nn.Linear(4, g.n(), bias=g.flag()), g.x(*g.ns(g.n(0, 3)), 4)),
    "mm": lambda g: (torch.matmul, g.x(g.n(), 4), g.x(4, g.n())),
    "matmul": lambda g: (torch.matmul, g.x(2, 1, g.n(), 4), g.x(3, 4, g.n())),
    "with vectors": lambda g: (lambda x, v: (x @ v, v @ v, v.outer(v)), g.x(g.n(), 4), g.x(4)),
    "addmm": lambda g: (
        lambda *given: torch.addmm(*given, beta=0.5, alpha=2),
        *(g.x(3), g.x(g.n(), 4), g.x(4, 3)),
    ),
    "baddbmm": lambda g: (torch.baddbmm, g.x(3), g.x(2, g.n(), 4), g.x(2, 4, 3)),
    "einsum": lambda g: (lambda x: torch.einsum("blhe,bshe->bhls", x, x.sin()), g.x(*g.ns(4))),
    "Bilinear": lambda g: (nn.Bilinear(3, 4, g.n()), g.x(2, 3), g.x(2, 4)),
    "attention": _attention,
    "causal attention": lambda g: _attention(g, is_causal=True, scale=0.3, dropout_p=0.3),
    "a query that sees nothing": lambda g: (
        lambda x: F.scaled_dot_product_attention(x, x, x, torch.ones(4, 4).tril(-1) > 0),
        g.x(2, 2, 4, g.n()),
    ),
    "a learned mask": lambda g: (
        lambda x, mask: F.scaled_dot_product_attention(x, x, x, mask),
        *(g.x(2, 4, g.n()), g.x(4, 4)),
    ),
    "grouped queries": lambda g: (
        lambda x, y: F.scaled_dot_product_attention(x, y, y, enable_gqa=True),
        *(g.x(2, 4, g.n(), 3), g.x(2, 2, g.n(), 3)),
    ),
    "MultiheadAttention": lambda g: (
        Calling(
            nn.MultiheadAttention(6, g.n(1, 3), 0.2, add_bias_kv=g.flag(), batch_first=True),
            lambda layer, x, y: layer(x, y, y, key_padding_mask=y[..., 0] > y[..., :1, 0]),
        ),
        *(g.x(2, g.n(), 6), g.x(2, g.n(), 6)),
    ),
    "Transformer": lambda g: (
        Calling(
            nn.Transformer(4, 2, 1, 1, 6, 0.2, batch_first=True),
            lambda net, x, y: net(
                x, y, None, net.generate_square_subsequent_mask(3), tgt_is_causal=True
            ),
        ),
        *(g.x(2, g.n(), 4), g.x(2, 3, 4)),
    ),
}

RANDOM = {
    **each("Dropout AlphaDropout Dropout1d", lambda g, name: (getattr(nn, name)(0.4), g.x())),
    "the default rate, which a call leaves out": lambda g: (nn.Dropout(), g.x()),
    "dropout of none and of all": lambda g: (lambda x: F.dropout(x, 0) + F.dropout(x, 1), g.x()),
    "dropout of a transpose": lambda g: (lambda x: F.dropout(x.mT * 2, 0.3, inplace=True), g.x()),
    "RReLU": lambda g: (nn.RReLU(), g.x()),
    "noise": lambda g: (lambda x: x * torch.randn(x.shape) + torch.rand(x.shape[1:]), g.x()),
    "noise alike": lambda g: (lambda x: x * torch.randn_like(x) + torch.rand_like(x), g.x()),
    "filled": lambda g: (
        lambda x: x * torch.empty_like(x).normal_(1, 2) + x.new_empty(1).uniform_(2, 3),
        g.x(),
    ),
    "normal": lambda g: (lambda x: x * torch.normal(x, 0.5) + torch.normal(1.0, 2.0, (1,)), g.x()),
    "bernoulli": lambda g: (lambda x: x * torch.bernoulli(x.sigmoid()), g.x()),
    "a random index": lambda g: (
        lambda x: x[torch.randint(2, (5,)), torch.randint(1, 2, (1,))],
        g.x(),
    ),
    "multinomial": lambda g: (lambda x: x.softmax(-1).multinomial(2), g.x(g.n(), 5)),
    "multinomial with replacement": lambda g: (lambda x: x.exp().multinomial(7, True), g.x(4)),
    "randperm": lambda g: (lambda x: x[torch.randperm(len(x))], g.x()),
    "gumbel_softmax": lambda g: (called(F.gumbel_softmax, hard=g.flag()), g.x()),
}

NORMALISATION = {
    "LayerNorm": lambda g: (nn.LayerNorm((3, 4), bias=g.flag()), g.x(g.n(), 3, 4)),
    "plain LayerNorm": lambda g: (nn.LayerNorm(4, 0.1, False), g.x(g.n(), 4)),
    "RMSNorm": lambda g: (nn.RMSNorm(4), g.x(g.n(), 4)),
    "GroupNorm": lambda g: (nn.GroupNorm(g.n(1, 3), 6, affine=g.flag()), g.signal(6, g.n(1, 2))),
    "BatchNorm1d": lambda g: (nn.BatchNorm1d(3, momentum=0.3), g.x(g.n(4, 6), 3, *g.ns(g.n(0, 1)))),
    "BatchNorm2d": lambda g: (nn.BatchNorm2d(3, affine=False), g.signal(3, 2)),
    "frozen BatchNorm": lambda g: (nn.BatchNorm1d(3).eval(), g.signal(3, 1)),
    "without statistics": lambda g: (nn.BatchNorm1d(3, track_running_stats=False), g.signal(3, 1)),
    "InstanceNorm": lambda g: (nn.InstanceNorm1d(3, affine=g.flag()), g.signal(3, 1)),
    "with statistics": lambda g: (nn.InstanceNorm2d(3, track_running_stats=True), g.signal(3, 2)),
    "LocalResponseNorm": lambda g: (nn.LocalResponseNorm(g.n(2, 3), 1), g.signal(4, 1)),
    "weight_norm": lambda g: (nn.utils.parametrizations.weight_norm(nn.Linear(4, 3)), g.x(2, 4)),
    "spectral_norm": lambda g: (
        nn.utils.parametrizations.spectral_norm(nn.Linear(4, 3)),
        g.x(2, 4),
    ),
}


def _padded(g, name):
    mode, axes = name.split("_")
    return called(F.pad, g.ns(2 * int(axes), 0, 3), mode), g.signal(2, int(axes), 4, 6)


def _interpolated(g, name):
    mode, axes = name.split("_")
    size = g.of({"size": g.ns(int(axes), 2, 9)}, {"scale_factor": g.of(0.6, 1.5, 2)})
    corners = {"align_corners": g.flag()} if mode.endswith(("linear", "cubic")) else {}
    return called(F.interpolate, mode=mode, **size, **corners), g.signal(2, int(axes), 4, 6)


PADDING = {
    **each("constant_2 reflect_1 reflect_2 replicate_1 replicate_3 circular_1 circular_2", _padded),
    "a value, and a cut": lambda g: (nn.ConstantPad1d((g.n(), -1), 2.5), g.x()),
    "a cut of a copy": lambda g: (nn.ReplicationPad1d((-1, g.n())), g.x()),
    "constant_pad_nd": lambda g: (called(torch.constant_pad_nd, g.ns(2), 1), g.x()),
}

INTERPOLATION = each(
    "nearest_1 nearest_2 nearest_3 nearest-exact_1 linear_1 bilinear_2 trilinear_3 bicubic_2 "
    "area_1",
    _interpolated,
)


def _convolution(g, name):
    axes, groups = int(name[-2]), g.n(1, 2)
    sizes = {"stride": g.ns(axes, 1, 3), "padding": g.ns(axes, 0, 1), "dilation": g.ns(axes, 1, 2)}
    if "Transpose" in name:
        sizes["output_padding"] = [g.n(0, stride - 1) for stride in sizes["stride"]]
    layer = getattr(nn, name)(4, 6, g.ns(axes, 1, 3), groups=groups, bias=g.flag(), **sizes)
    return layer, g.signal(4, axes, 5, 7)


CONVOLUTION = {
    **each("Conv1d Conv2d Conv3d ConvTranspose1d ConvTranspose2d", _convolution),
    "same": lambda g: (nn.Conv1d(2, 3, g.n(), padding="same"), g.signal(2, 1)),
    "circular": lambda g: (nn.Conv1d(2, 3, 3, 1, 1, padding_mode="circular"), g.signal(2, 1)),
    "depthwise": lambda g: (nn.Conv1d(3, 3 * g.n(1, 2), g.n(), groups=3), g.signal(3, 1)),
    "long": lambda g: (nn.Conv1d(4, 2, 70, g.n(1, 2), 3, groups=2), g.signal(4, 1, 70, 80)),
    "unbatched": lambda g: (nn.Conv1d(2, 3, g.n()), g.x(2, 9)),
}


def _pooled(g, name):
    axes = int(name[-2])
    sizes = g.ns(axes, 2, 4), g.of(None, g.ns(axes, 1, 3)), g.ns(axes, 0, 1)
    own = {"count_include_pad": g.flag()}
    own = {"dilation": g.n(1, 2), "return_indices": True} if "Max" in name else own
    return getattr(nn, name)(*sizes, ceil_mode=g.flag(), **own), g.signal(2, axes).round()


def _adaptive(g, name):
    axes, own = int(name[-2]), {"return_indices": True} if "Max" in name else {}
    return getattr(nn, name)(g.ns(axes, 2, 9), **own), g.signal(2, axes, 4, 7).round()


POOLING = {
    **each("AvgPool1d AvgPool2d AvgPool3d MaxPool1d MaxPool2d MaxPool3d", _pooled),
    **each(
        "AdaptiveAvgPool1d AdaptiveAvgPool2d AdaptiveAvgPool3d AdaptiveMaxPool1d AdaptiveMaxPool2d "
        "AdaptiveMaxPool3d",
        _adaptive,
    ),
    "a window past the end": lambda g: (
        nn.AvgPool1d(3, 2, 1, True, g.flag()),
        g.x(2, 2, 2 * g.n()),
    ),
    "to one": lambda g: (nn.AdaptiveAvgPool1d(1), g.x()),
    "a divisor": lambda g: (nn.AvgPool2d(2, divisor_override=3), g.signal(2, 2)),
    "LPPool1d": lambda g: (nn.LPPool1d(2, g.n()), g.signal(2, 1)),
}


def _recurrent(g, name, **options):
    both = {"bidirectional": g.flag(), "batch_first": g.flag(), "bias": g.flag(), "dropout": 0.3}
    return getattr(nn, name)(3, g.n(3, 5), 2, **both | options), g.x(g.n(), g.n(), 3)


RECURRENT = {
    **each("LSTM GRU RNN", _recurrent),
    "both ways": lambda g: _recurrent(g, "LSTM", bidirectional=True, bias=True),
    "projected": lambda g: _recurrent(g, "LSTM", proj_size=2),
    "rectified": lambda g: _recurrent(g, "RNN", nonlinearity="relu"),
    "LSTM from a state": lambda g: (
        Calling(nn.LSTM(3, 4), lambda layer, x, h: layer(x, (h, h.sin()))),
        *(g.x(g.n(), 2, 3), g.x(1, 2, 4)),
    ),
    "LSTM from ones": lambda g: (
        Calling(nn.LSTM(3, 4), lambda layer, x: layer(x, (torch.ones(1, 2, 4),) * 2)),
        g.x(g.n(), 2, 3),
    ),
    "GRU from a state": lambda g: (nn.GRU(3, 4), g.x(g.n(), 2, 3), g.x(1, 2, 4)),
    **each("LSTMCell GRUCell RNNCell", lambda g, name: (getattr(nn, name)(3, 4), g.x(g.n(), 3))),
}


def _complex(x):
    return torch.complex(x, x.flip(0) + 0.5)


def _transform(g, name):
    options = {"n": g.of(None, g.n(3, 9)), "dim": g.dim()} if name[-1] == "t" else {}
    transform = called(getattr(torch.fft, name), norm=g.of(None, "ortho", "forward"), **options)
    return transform if name[0] == "r" else lambda x: transform(_complex(x)), g.x(*g.ns(3, 3, 6))


def _filtered(x, weights):
    spectrum = torch.zeros(len(x), 3, 5, dtype=torch.cfloat)
    low = torch.fft.rfft(x)[..., 1]
    spectrum[..., 2] = torch.einsum("bi,io->bo", low, torch.view_as_complex(weights)).tanh()
    return torch.fft.irfft(spectrum / 3, 8)


SPECTRAL = {
    **each("rfft irfft fft ifft rfft2 irfft2 fftn", _transform),
    "fft of reals": lambda g: (torch.fft.fft, g.x()),
    "a filter": lambda g: (_filtered, g.x(g.n(), 3, 8), g.x(3, 3, 2) / 4),
    "parts": lambda g: (lambda x: _complex(x).real * _complex(x).conj().imag, g.x()),
    "conjugates": lambda g: (lambda x: _complex(x).conj() * _complex(x).conj_physical(), g.x()),
    "size and angle": lambda g: (lambda x: torch.polar(_complex(x).abs(), x), g.x()),
    "a complex layer": lambda g: (
        Calling(nn.Linear(4, 3, dtype=torch.cfloat), lambda layer, x: layer(_complex(x))),
        g.x(g.n(), 4),
    ),
}

FAMILIES = {
    "activations": ACTIVATIONS,
    "convolution": CONVOLUTION,
    "elementwise": ELEMENTWISE,
    "indexing": INDEXING,
    "interpolation": INTERPOLATION,
    "normalisation": NORMALISATION,
    "padding": PADDING,
    "pooling": POOLING,
    "products": PRODUCTS,
    "random": RANDOM,
    "recurrent": RECURRENT,
    "reductions": REDUCTIONS,
    "shapes": SHAPES,
    "spectral": SPECTRAL,
}
