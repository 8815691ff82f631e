//! Window libraries are loaded at run time, so that the driver starts on a machine that has none of them.

/// Declares a structure that holds a library open, with the addresses of some of its symbols.
macro_rules! library {
    ($name:ident in $file:literal { $($function:ident: $type:ty,)* }) => {
        pub struct $name {
            $(pub $function: $type,)*
            _library: libloading::Library,
        }

        impl $name {
            pub fn load() -> Result<Self, libloading::Error> {
                // SAFETY: loading a window library runs nothing that has a precondition, each type below is that of
                // the C symbol of its name, and the pointers are dropped with the library.
                unsafe {
                    let library = libloading::Library::new($file)?;
                    Ok(Self { $($function: *library.get(stringify!($function).as_bytes())?,)* _library: library })
                }
            }
        }
    };
}
pub(super) use library;
