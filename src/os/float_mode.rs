//! The floating-point mode of a thread, which an application may have changed and the driver's results must not follow.

/// Runs `body` rounding to nearest, with denormals kept and no traps, then restores the caller's mode.
pub fn with_default_float_mode<T>(body: impl FnOnce() -> T) -> T {
    struct RestoreMode(register::Mode);

    impl Drop for RestoreMode {
        fn drop(&mut self) {
            register::replace(self.0);
        }
    }

    /// The call keeps the compiler from moving arithmetic across a change of mode.
    #[inline(never)]
    fn call<T>(body: impl FnOnce() -> T) -> T {
        std::hint::black_box(std::hint::black_box(body)())
    }

    let _restore = RestoreMode(register::replace(register::DEFAULT));
    call(body)
}

#[cfg(target_arch = "x86_64")]
mod register {
    /// The MXCSR register.
    pub type Mode = u32;
    pub const DEFAULT: Mode = 0x1F80;

    pub fn replace(mode: Mode) -> Mode {
        let mut old: Mode = 0;
        // SAFETY: both pointers are to locals, and `mode` is the default or was read from the register.
        unsafe { std::arch::asm!("stmxcsr [{}]", "ldmxcsr [{}]", in(reg) &mut old, in(reg) &mode) };
        old
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    /// The FPCR register.
    pub type Mode = u64;
    pub const DEFAULT: Mode = 0;

    pub fn replace(mode: Mode) -> Mode {
        let old;
        // SAFETY: `mode` is the default or was read from the register.
        unsafe { std::arch::asm!("mrs {}, fpcr", "msr fpcr, {}", out(reg) old, in(reg) mode) };
        old
    }
}

/// Other processors keep the mode that they were given.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub type Mode = ();
    pub const DEFAULT: Mode = ();

    pub fn replace(_: Mode) -> Mode {}
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use std::hint::black_box;

    use super::{register, with_default_float_mode};

    const FLUSH_TO_ZERO: u32 = 0x8000;

    fn denormal_bits() -> u32 {
        (black_box(f32::MIN_POSITIVE) * black_box(0.5)).to_bits()
    }

    #[test]
    fn the_callers_float_mode_is_neither_used_nor_changed() {
        let original = register::replace(register::DEFAULT | FLUSH_TO_ZERO);
        let inside = with_default_float_mode(denormal_bits);
        let afterwards = denormal_bits();
        register::replace(original);
        assert_eq!([inside, afterwards], [0x0040_0000, 0]);
    }
}
