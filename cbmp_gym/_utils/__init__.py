"""Array types, errors, files, validation and compilation."""

from .arrays import Array, Bools, Floats, Ints
from .errors import (
    NOTICES,
    GridWarning,
    InputError,
    UnexpectedKeywordError,
    notify_once,
    require_choice,
    require_whole,
    unexpected_keyword,
    unknown_name,
)
from .files import FileInUseError, PathLike, atomic_write, decode_unicode, read_arrays, write_arrays
from .fingerprint import source_fingerprint
from .installation import PACKAGE_VERSION, require_extra
from .intrinsics import borrow, keep_rolled, local_copy
from .jit import (
    MANY_ROWS,
    WIDEST_TO_VECTORISE,
    Structure,
    helper,
    kernel,
    kernel_using,
    record,
    require_compiler,
    row_kernel,
    specialised,
    unless_none,
    worth_specialising,
)
from .parameters import (
    LARGEST_VALUE,
    Count,
    Flag,
    NonNegative,
    Parameters,
    Positive,
    Whole,
    real_number,
)
