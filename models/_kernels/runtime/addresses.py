"""Lets a kernel reach objects, arrays and other kernels by address, so that one call can serve many meters.

Nothing is checked. Whoever gives an address keeps what lies there alive, and of the size that was given.
"""

import ctypes
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from metercast.models._kernels.runtime.interpreted import INTERPRETED, as_kernels_see

__all__ = ["Fields", "address", "array_address", "array_reader", "call", "code_of", "fields", "fields_reader"]

_C_TYPES = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


# mypy takes a Structure to have every attribute, and would miss a wrong name in any of these classes.
if TYPE_CHECKING:
    from builtins import id as address

    class _Structure: ...

else:
    from ctypes import Structure as _Structure
    from ctypes import addressof as address


class Fields(_Structure):
    """Numbers that are attributes both in Python and in a kernel, which finds them by their `address`.

    A subclass may have other attributes too.
    """

    __slots__ = ()
    __hash__ = object.__hash__


Declared = TypeVar("Declared", bound=Fields)


def fields(cls: type[Declared]) -> type[Declared]:
    """Lay out the annotated fields of a class. Each starts at zero."""
    cast(Any, cls)._fields_ = [(name, _C_TYPES[kind]) for name, kind in cls.__annotations__.items()]
    return cls


def fields_reader(cls: type[Declared]) -> Callable[[int], Declared]:
    """A function for kernels that gives the object at an address."""
    if INTERPRETED:
        return lambda address: cast(Any, cls).from_address(int(address))
    kind = numba.from_dtype(np.dtype(cls))

    def read(_typing: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(kind))

        return kind(types.int64), generate

    return cast(Callable[[int], Declared], intrinsic(read))


def array_reader(dtype: DTypeLike) -> Callable[[int, tuple[int, ...]], NDArray[Any]]:
    """A function for kernels that gives the array at an address, in a shape."""
    size = np.dtype(dtype).itemsize

    def interpret(address: int, shape: tuple[int, ...]) -> Any:
        memory = (ctypes.c_char * int(size * math.prod(shape))).from_address(int(address))
        return as_kernels_see(np.ndarray(shape, dtype, memoryview(memory)))

    def read(_typing: Any, address: Any, shape: Any) -> Any:
        kind = types.Array(numba.from_dtype(np.dtype(dtype)), len(shape), "C")

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            array, lengths = (
                context.make_array(kind)(context, builder),
                cgutils.unpack_tuple(builder, arguments[1]),
            )
            strides = [context.get_constant(types.intp, size)]
            for length in reversed(lengths[1:]):
                strides.insert(0, builder.mul(strides[0], length))
            data = builder.inttoptr(arguments[0], array.data.type)
            context.populate_array(
                array, data=data, shape=lengths, strides=strides, itemsize=strides[-1], meminfo=None
            )
            return array._getvalue()

        return kind(types.int64, UniTuple(types.int64, len(shape))), generate

    return cast(Callable[[int, tuple[int, ...]], NDArray[Any]], interpret if INTERPRETED else intrinsic(read))


def array_address(array: NDArray[Any]) -> int:
    """Of one that is writable, contiguous and not empty. numpy's own way takes twice as long."""
    # Through a view, or the array would keep a description of its buffer for good.
    return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array.view(np.uint8))))


def code_of(function: Any, *arguments: object) -> int:
    """The address of a kernel's machine code for arguments of those types."""
    if INTERPRETED:
        return id(function)
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    compiled = function.overloads[signature]
    assert compiled.signature.return_type == types.int64
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def _call(_typing: Any, code: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(arguments)
        callee = builder.inttoptr(values[0], convention.get_function_type(types.int64, kinds).as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        return convention.call_function(builder, callee, types.int64, kinds, given)[1]

    return types.int64(types.int64, arguments), generate


def _interpret(code: int, arguments: tuple[Any, ...]) -> Any:
    return ctypes.cast(int(code), ctypes.py_object).value(*arguments)


# `call(code, arguments)` runs what `code_of` gave, which must not raise.
# To call a large kernel by name would compile it again.
call = cast(Callable[[int, tuple[Any, ...]], int], _interpret if INTERPRETED else intrinsic(_call))
