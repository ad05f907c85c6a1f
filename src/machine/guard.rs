//! Keeps a panic in the user's code from unwinding through the library.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::storage::{Result, StorageError};

/// Turns a panic in the user's code into an error.
#[inline]
pub fn guard<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(panicked(&*panic)))
}

#[cold]
fn panicked(panic: &(dyn Any + Send)) -> StorageError {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
    StorageError::Machine(format!("panicked: {text}"))
}
