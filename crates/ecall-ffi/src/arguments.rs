//! Turns a C caller's pointers into references, refusing what can be seen to be wrong.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;

use crate::error::Error;

fn null(name: &str) -> Error {
    Error::argument(format_args!("{name} is NULL"))
}

/// # Safety
///
/// `pointer` is null, or points to a `T` that lives for `'a`.
pub(crate) unsafe fn handle<'a, T>(pointer: *const T, name: &str) -> Result<&'a T, Error> {
    // SAFETY: the caller's promise.
    unsafe { pointer.as_ref() }.ok_or_else(|| null(name))
}

/// # Safety
///
/// `pointer` is null, or has room for a `T` that nothing else uses for `'a`.
pub(crate) unsafe fn out<'a, T>(
    pointer: *mut T,
    name: &str,
) -> Result<&'a mut MaybeUninit<T>, Error> {
    // SAFETY: the caller's promise. `MaybeUninit` asks nothing of what is there now.
    unsafe { pointer.cast::<MaybeUninit<T>>().as_mut() }.ok_or_else(|| null(name))
}

/// # Safety
///
/// `pointer` is null, or points to a string with a final zero byte that lives for `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str, Error> {
    if pointer.is_null() {
        return Err(null(name));
    }
    // SAFETY: it is not null, and the rest is the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_str().map_err(|error| {
        Error::argument(format_args!("{name} is not UTF-8 at byte {}", error.valid_up_to()))
    })
}

/// # Safety
///
/// `pointer` is null, or points to `count` items that live for `'a`, or `count` is over `limit`.
pub(crate) unsafe fn array<'a, T>(
    pointer: *const T,
    count: usize,
    limit: usize,
    name: &str,
) -> Result<&'a [T], Error> {
    match count {
        0 => Ok(&[]),
        _ if pointer.is_null() => Err(null(name)),
        _ if count > limit => {
            Err(Error::argument(format_args!("{name} has {count} items; the limit is {limit}")))
        }
        // SAFETY: it is not null, and the rest is the caller's promise.
        _ => Ok(unsafe { std::slice::from_raw_parts(pointer, count) }),
    }
}
