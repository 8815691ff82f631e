//! Properties of the machine code itself. What it computes is tested in [`crate::jit::tests`].

use std::sync::atomic::AtomicU32;

use super::{allocate, lower};
use crate::jit::ir::{Binary, Function, HostFunction};
use crate::jit::x86::X86;
use crate::jit::{
    Builder, Effort, Isa, Memory, Options, RunOutcome, Scratch, Stability, Type, compile, passes,
};

/// A host function that puts the word at its context, plus `N`, in the first element of the first lane.
unsafe extern "C" fn add<const N: u32>(context: u64, elements: *mut u32, _: u32) {
    // SAFETY: `reach_the_process` passes the address of a word, and a local of one element.
    unsafe { elements.write((context as *const u32).read() + N) };
}

/// Builds a function that reads a word of the process, calls Rust, and has Rust divide. It stores the three results.
fn reach_the_process(lanes: u32, word: &'static u32, host: HostFunction) -> Function {
    let builder = Builder::new("test", lanes);
    let (address, local) = (builder.host_address(word), builder.local(1));
    let loaded = Memory::unchecked(address, Stability::Mutable).load(0, Type::I32);
    builder.call(host, address, local);
    let called = builder.get(local, 0, Type::I32).first();
    let quotient = called.widen().binary(Binary::UDiv, loaded.widen()).narrow();
    Memory::unchecked(builder.argument(0), Stability::Mutable).store(0, &[loaded, called, quotient]);
    builder.finish()
}

/// The words that the functions read, with the padding that the driver's memory has.
static WORDS: [u32; 20] = [3, 5, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];

#[test]
fn code_is_the_same_whatever_addresses_it_reaches() {
    for (isa, lanes) in [(X86::Avx2, 8), (X86::Avx512, 16)] {
        let cases: [(_, HostFunction); 2] = [(&WORDS[0], add::<6>), (&WORDS[1], add::<15>)];
        let [first, second] = cases.map(|(word, host)| {
            let function = passes::run(reach_the_process(lanes, word, host), Effort::Full);
            let lowered = lower::run(isa, &function, Effort::Full).unwrap();
            let code = allocate::run(isa, lowered.listing, lowered.frame_size).unwrap();
            (code.bytes, lowered.addresses, lowered.requests)
        });
        assert_eq!(first.0, second.0);
        assert_ne!(first.1, second.1);
        for address in first.1 {
            assert!(!first.0.windows(8).any(|bytes| bytes == address.to_le_bytes()), "{address:#x}");
        }
    }
}

#[test]
fn code_reaches_functions_and_data_through_its_table() {
    for isa in Isa::ALL.into_iter().filter(|isa| isa.is_available()) {
        let function = reach_the_process(isa.lanes(), &WORDS[1], add::<15>);
        let (program, mut results) = (compile(function, &Options { isa, ..Options::default() }), [0u32; 3]);
        let arguments = [results.as_mut_ptr() as u64, 0, 0, 0];
        // SAFETY: the function reads one of the words, and writes the results.
        let outcome = unsafe { program.run(arguments, &mut Scratch::default(), &AtomicU32::new(0)) };
        assert_eq!((outcome, results), (RunOutcome::Finished, [5, 20, 4]), "{isa:?}");
    }
}
