"""How arrays pass between Python and a kernel's machine code.

Numba's own way suits any function: it looks up the type of each argument to choose an overload,
allocates a reference count for each, and calls back into Python for each result. On small matrices
that takes several times as long as the arithmetic. A kernel has one signature and keeps none of its
arguments, so here it checks their headers and borrows their data.
"""

from __future__ import annotations

import functools
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

ir: Any = importlib.import_module("llvmlite.ir")
cgutils: Any = importlib.import_module("numba.core.cgutils")
pythonapi: Any = importlib.import_module("numba.core.pythonapi")
types: Any = importlib.import_module("numba.core.types")
compiler_lock: Any = importlib.import_module("numba.core.compiler_lock").global_compiler_lock

_BYTE, _INT = ir.IntType(8), ir.IntType(32)
_POINTER, _SIZES = cgutils.voidptr_t, cgutils.intp_t.as_pointer()
# The first fields of NumPy's PyArrayObject and PyArray_Descr, which versions 1 and 2 share.
_HEAD = {"counts": ir.ArrayType(_BYTE, object.__basicsize__ - np.intp().itemsize), "type": _POINTER}
_ARRAY = _HEAD | {
    "data": _POINTER, "nd": _INT, "dimensions": _SIZES, "strides": _SIZES, "base": _POINTER,
    "descr": _POINTER, "flags": _INT,
}  # fmt: skip
_DESCR = _HEAD | {
    "typeobj": _POINTER, "kind": _BYTE, "code": _BYTE, "byteorder": _BYTE, "unused": _BYTE,
    "type_num": _INT,
}  # fmt: skip
_C_CONTIGUOUS, _ALIGNED, _WRITEABLE = 0x1, 0x100, 0x400
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")
# Cached code cannot hold an address, so it finds the class by this name.
_NDARRAY = "rtrakf_ndarray"
importlib.import_module("llvmlite.binding").add_symbol(_NDARRAY, id(np.ndarray))
importlib.import_module("numba.core.boxing")  # It registers the usual way.


@contextmanager
def borrowed_arrays() -> Iterator[None]:
    """Have what is compiled meanwhile pass its arrays this way. Other threads' compiling waits."""
    unboxers, boxers = pythonapi._unboxers.functions, pythonapi._boxers.functions
    with compiler_lock:
        usual = unboxers[types.Array], boxers[types.Array]
        unboxers[types.Array], boxers[types.Array] = _unbox, _box
        try:
            yield
        finally:
            unboxers[types.Array], boxers[types.Array] = usual


def _field(builder: Any, pointer: Any, layout: dict[str, Any], name: str) -> Any:
    struct = builder.bitcast(pointer, ir.LiteralStructType(layout.values()).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, struct, 0, [*layout].index(name)))


def _is_declared(builder: Any, array: Any, kind: Any) -> Any:
    """Emit the test of an ndarray's axes, layout and type of number."""
    descr = _field(builder, array, _ARRAY, "descr")
    flags = _INT(_C_CONTIGUOUS | _ALIGNED | _WRITEABLE * kind.mutable)
    tests = (
        ("==", _field(builder, array, _ARRAY, "nd"), _INT(kind.ndim)),
        ("==", builder.and_(_field(builder, array, _ARRAY, "flags"), flags), flags),
        ("==", _field(builder, descr, _DESCR, "type_num"), _INT(np.dtype(str(kind.dtype)).num)),
        ("!=", _field(builder, descr, _DESCR, "byteorder"), _BYTE(_SWAPPED)),
    )
    return functools.reduce(builder.and_, (builder.icmp_unsigned(*test) for test in tests))


def _unbox(kind: Any, value: Any, c: Any) -> Any:
    """Borrow an array's data, or raise TypeError for anything but the declared kind of array."""
    builder, itemsize = c.builder, np.dtype(str(kind.dtype)).itemsize
    array = c.context.make_array(kind)(c.context, builder)
    refused = cgutils.alloca_once_value(builder, cgutils.true_bit)
    classes = _field(builder, value, _HEAD, "type"), c.pyapi.get_c_object(_NDARRAY)
    with (
        builder.if_then(builder.icmp_unsigned("==", *classes), likely=True),
        builder.if_then(_is_declared(builder, value, kind), likely=True),
    ):
        data, *sizes = (
            _field(builder, value, _ARRAY, n) for n in ("data", "dimensions", "strides")
        )
        shape, strides = (
            [builder.load(cgutils.gep(builder, first, axis)) for axis in range(kind.ndim)]
            for first in sizes
        )
        c.context.populate_array(
            array, data=builder.bitcast(data, array.data.type), shape=shape, strides=strides,
            itemsize=itemsize, meminfo=None,
        )  # fmt: skip
        builder.store(cgutils.false_bit, refused)
    with builder.if_then(builder.load(refused), likely=False):
        c.pyapi.err_set_string("PyExc_TypeError", f"a kernel expected {kind}")
    return pythonapi.NativeValue(array._getvalue(), is_error=builder.load(refused))


def _box(kind: Any, value: Any, c: Any) -> Any:
    """Return a copy that NumPy owns, since the result may be a view of a borrowed argument."""
    if kind.layout != "C":
        raise TypeError(f"a kernel returns contiguous arrays only, not {kind}")
    builder, dtype = c.builder, np.dtype(str(kind.dtype))
    array = c.context.make_array(kind)(c.context, builder, value)
    shape, strides = (
        builder.bitcast(cgutils.alloca_once_value(builder, sizes), _SIZES)
        for sizes in (array.shape, array.strides)
    )
    arguments = _INT(kind.ndim), shape, strides, _POINTER(None), _INT(dtype.num), _INT(0)
    signature = ir.FunctionType(c.pyapi.pyobj, [argument.type for argument in arguments])
    new = cgutils.get_or_insert_function(builder.module, signature, "numba_ndarray_new")
    result = builder.call(new, arguments)
    with builder.if_then(cgutils.is_not_null(builder, result), likely=True):
        data = _field(builder, result, _ARRAY, "data")
        cgutils.raw_memcpy(builder, data, array.data, array.nitems, dtype.itemsize)
    c.context.nrt.decref(builder, kind, value)
    return result
