//! A shared library that is open, and its functions.

use std::error::Error;
use std::ffi::OsStr;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use crate::trial::Refusal;

/// Dropping it closes the library.
pub(crate) struct SharedObject(Library);

impl SharedObject {
    /// Opens a soname or a path. The library's imports are bound now, so that a missing one cannot
    /// end the process in mid-call.
    ///
    /// # Safety
    ///
    /// It runs the library's constructors, and a damaged file can kill the process. Call it in a
    /// trial, or for a library that has passed one.
    pub(crate) unsafe fn open(name: &OsStr) -> Result<Self, Refusal> {
        // SAFETY: the caller answers for the library.
        unsafe { Library::open(Some(name), RTLD_NOW | RTLD_LOCAL) }.map(Self).map_err(|error| {
            let cause = error.source().unwrap_or(&error).to_string();
            // The message starts with the name of whichever file is missing, which may be one that
            // the library needs.
            let is_about_it = cause.as_bytes().starts_with(name.as_encoded_bytes());
            match is_about_it && cause.ends_with("No such file or directory") {
                true => Refusal::Missing,
                false => Refusal::Broken(cause),
            }
        })
    }

    /// # Safety
    ///
    /// `F` must be the type of the function, which must not be called once `self` is dropped.
    pub(crate) unsafe fn function<F: Copy>(&self, name: &str) -> Result<F, Refusal> {
        // SAFETY: the caller answers for the type.
        let function = unsafe { self.0.get::<Option<F>>(name) }.ok().and_then(|symbol| *symbol);
        function.ok_or_else(|| Refusal::Broken(format!("it has no function {name}")))
    }
}
