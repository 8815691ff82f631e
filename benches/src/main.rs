//! The benchmark: an ordinary Vulkan program that times drivers against each other.
//!
//! Times on a shared machine drift, so only ratios from one run count. Each measurement runs in a child
//! process that loads one driver, and the drivers take turns, round by round.

mod assets;
mod cache;
mod chart;
mod child;
mod compare;
mod contest;
mod growth;
mod programs;
mod race;
mod scenes;
mod settings;
mod texels;

use std::process::ExitCode;

use child::{Driver, Turn};
use settings::{Mode, Settings};

/// Errors are messages for the person who ran the benchmark.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const THREAD_COUNTS: [&str; 3] = ["1", "2", "7"];

fn main() -> ExitCode {
    match Settings::parse(pico_args::Arguments::from_env()).and_then(|settings| run(&settings)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("bench: {error}");
            ExitCode::from(2)
        }
    }
}

/// Returns whether all of the driver's results were right.
fn run(settings: &Settings) -> Result<bool> {
    match &settings.mode {
        Mode::Race if settings.programs.is_empty() => race::run(settings),
        Mode::Race => programs::run(settings),
        Mode::Install => Ok(programs::install(settings)),
        Mode::Growth => growth::run(settings).map(|()| true),
        Mode::Overheads => growth::overheads(settings),
        &Mode::SameBytes { with_interpreter } => Ok(same_bytes(settings, with_interpreter)),
        Mode::Foreground { .. } if !settings.programs.is_empty() => programs::run_alone(settings),
        Mode::Foreground { output } => child::run_here(settings, output.as_deref()).map(|()| true),
    }
}

/// The vector instruction sets that this processor has, as `LAPILLI_ISA` names them.
fn instruction_sets() -> Vec<&'static str> {
    #[cfg(target_arch = "x86_64")]
    let sets = [("avx512", is_x86_feature_detected!("avx512f")), ("avx2", is_x86_feature_detected!("avx2"))];
    #[cfg(not(target_arch = "x86_64"))]
    let sets = [("portable", true)];
    sets.into_iter().filter_map(|(name, present)| present.then_some(name)).collect()
}

/// Checks that no scene's result depends on the number of threads or on the instruction set.
fn same_bytes(settings: &Settings, with_interpreter: bool) -> bool {
    let mut sets = instruction_sets();
    if with_interpreter && !sets.contains(&"portable") {
        sets.push("portable");
    }
    println!("LAPILLI_ISA={} with LAPILLI_THREADS={}", sets.join(","), THREAD_COUNTS.join(","));
    let variant = |isa, threads| Driver {
        name: format!("{isa} with {threads} threads"),
        environment: vec![("LAPILLI_ISA", isa), ("LAPILLI_THREADS", threads)],
        ..settings.driver.clone()
    };
    let variants: Vec<_> =
        sets.iter().flat_map(|&isa| THREAD_COUNTS.map(|threads| variant(isa, threads))).collect();

    let mut all_same = true;
    for scene in &settings.scenes {
        let mut first = None;
        let mut faults = Vec::new();
        for variant in &variants {
            match variant.measure(scene, settings) {
                Err(error) => faults.push(format!("{} failed: {error}", variant.name)),
                Ok(None) => faults.push(format!("{} lacks the feature", variant.name)),
                Ok(Some(Turn { measurement, .. })) => {
                    let (name, output) =
                        first.get_or_insert_with(|| (&variant.name, measurement.output.clone()));
                    if *output != measurement.output {
                        faults.push(format!("{} differs from {name}", variant.name));
                    }
                }
            }
        }
        all_same &= faults.is_empty();
        println!(
            "{:<12} {}",
            scene.name,
            if faults.is_empty() { "same bytes".into() } else { faults.join("; ") }
        );
    }
    all_same
}
