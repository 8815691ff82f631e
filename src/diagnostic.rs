//! The driver's only way of talking to a person: one line on standard error.

use std::cell::Cell;
use std::io::Write;
use std::ptr::NonNull;

thread_local! {
    /// The name in the innermost call of [`about`]. It has no destructor, so the library can be unloaded.
    static SUBJECT: Cell<Option<NonNull<str>>> = const { Cell::new(None) };
}

/// Runs `body`. The lines that it writes on this thread start with `name`, the application's for some object.
pub fn about<T>(name: Option<&str>, body: impl FnOnce() -> T) -> T {
    struct RestoreSubject(Option<NonNull<str>>);

    impl Drop for RestoreSubject {
        fn drop(&mut self) {
            SUBJECT.set(self.0);
        }
    }

    let _restore = name.map(|name| RestoreSubject(SUBJECT.replace(Some(name.into()))));
    body()
}

/// The name that this thread's lines start with, for another thread that takes over the work.
pub fn subject() -> Option<String> {
    // SAFETY: the call of `about` that borrows the name has not returned.
    SUBJECT.get().map(|name| unsafe { name.as_ref() }.to_owned())
}

/// Writes one line, prefixed with the driver's name. A closed standard error is not an error.
pub fn write_line(message: std::fmt::Arguments<'_>) {
    let line = match subject() {
        Some(name) => format!("lapilli: {name:?}: {message}\n"),
        None => format!("lapilli: {message}\n"),
    };
    let _ = std::io::stderr().write_all(line.as_bytes());
}

/// Formats a message and writes it with [`write_line`].
macro_rules! report {
    ($($argument:tt)*) => { $crate::diagnostic::write_line(format_args!($($argument)*)) };
}
pub(crate) use report;
