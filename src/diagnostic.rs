//! The driver's only way of talking to a person: one line on standard error.

use std::io::Write;

/// Writes one line, prefixed with the driver's name. A closed standard error is not an error.
pub fn write_line(message: std::fmt::Arguments<'_>) {
    let _ = std::io::stderr().write_all(format!("lapilli: {message}\n").as_bytes());
}

/// Formats a message and writes it with [`write_line`].
macro_rules! report {
    ($($argument:tt)*) => { $crate::diagnostic::write_line(format_args!($($argument)*)) };
}
pub(crate) use report;
