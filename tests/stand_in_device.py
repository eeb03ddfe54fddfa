"""Two stand-ins for a GPU, which catch what would fail or stall on one."""

from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

META = torch.device("meta")
# CUDA's kernels refuse a CPU tensor of no dimensions, unless they use `gpu_kernel_with_scalars` or
# read it on the host first. `logaddexp`, for one, does neither. This list errs on the strict side.
TAKE_CPU_SCALARS = {
    *("add", "sub", "rsub", "mul", "div", "pow", "maximum", "minimum", "eq", "ne", "lt", "le", "gt", "ge"),
    *("bitwise_and", "bitwise_or", "where", "fill", "masked_fill", "index_put"),
}
# CUDA has these kernels for floating-point numbers alone, and the CPU for integers too.
PRODUCTS = {"mm", "bmm", "addmm", "baddbmm", "mv", "addmv", "dot", "convolution"}


class OneDevice(TorchDispatchMode):
    """On the meta device a stray CPU tensor fails here, and so does any read of a value by the host."""

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        check_devices(function, args, kwargs)
        return function(*args, **kwargs or {})


def check_devices(function, args, kwargs):
    name = function.overloadpacket.__name__.strip("_")
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, torch.Tensor)]
    written = args[0] if function._schema.is_mutable else None
    if name in TAKE_CPU_SCALARS:
        tensors = [each for each in tensors if each.dim() or each.is_meta or each is written]
    assert name == "copy" or len({each.device for each in tensors}) <= 1, function
    if any(each.is_meta for each in tensors) or (kwargs or {}).get("device") == META:
        assert name not in PRODUCTS or all(each.is_floating_point() for each in tensors), function
        assert (kwargs or {}).get("generator") is None, (
            f"{function} draws on the device with a CPU's generator"
        )


class Away(torch.Tensor):
    """A tensor that says that it is on the meta device, but has values. NumPy cannot reach them."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        self = cls._make_wrapper_subclass(cls, values.shape, dtype=values.dtype, device=META, **layout)
        self.values_ = values
        return self

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return Computing().__torch_dispatch__(function, types, args, kwargs)


class Computing(TorchDispatchMode):
    operations = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        away = any(isinstance(each, Away) for each in tree_leaves((args, kwargs)))
        target = kwargs.get("device") or (META if away else None)
        if not away and target != META:
            return function(*args, **kwargs)
        check_devices(function, args, kwargs)
        self.operations += 1
        here, named = tree_map_only(Away, lambda each: each.values_, (args, kwargs))
        result = function(*here, **named | ({"device": "cpu"} if "device" in named else {}))
        if target != META or (function._schema.is_mutable and not isinstance(args[0], Away | list)):
            return result
        result = tree_map_only(torch.Tensor, Away, result)
        return return_and_correct_aliasing(function, args, kwargs, result) if away else result


class Building(TorchFunctionMode):
    """These take a short cut to the meta device, which would lose their values."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == META:
            return function(*args, **kwargs | {"device": "cpu"}).to(META)
        if function is torch.Tensor.new_tensor and args[0].is_meta:
            return torch.tensor(args[1], dtype=kwargs.get("dtype", args[0].dtype)).to(META)
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and args[0].is_meta:
            index = args[1] if isinstance(args[1], tuple) else args[1:2]
            index = tuple(torch.tensor(i).long().to(META) if isinstance(i, list) else i for i in index)
            return function(args[0], index, *args[2:])
        if function is torch.Tensor.tolist:
            return args[0].cpu().tolist()
        return function(*args, **kwargs)


@contextmanager
def second_device():
    """Within it the meta device computes, so that a whole fit can run there. It counts the operations."""
    with Building(), Computing() as mode:
        yield mode
