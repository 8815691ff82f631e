//! The `LAPILLI_*` environment variables, read when a device is created unless they say otherwise.
//!
//! A value may have any letter case, spaces around its words and a comma at its end. An empty one counts as unset.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::device::threads::default_worker_count;
use crate::device::{Hidden, extensions};
use crate::diagnostic::report;
use crate::jit::{Dump, Isa};
use crate::simd::SimdLevel;

/// More workers than this is a mistake on any machine.
const MAX_THREADS: usize = 1024;

#[derive(Clone, Copy, PartialEq, Debug)]
pub struct Settings {
    /// `LAPILLI_THREADS`: the number of workers. The default follows the process's affinity and the cgroup's quota.
    pub threads: usize,
    /// `LAPILLI_ISA`: the instruction set that shaders are compiled to.
    pub isa: Isa,
    /// The vectors that the driver's own code uses: the best that the processor has, unless `LAPILLI_ISA` asks for less.
    pub simd: SimdLevel,
    /// `LAPILLI_DUMP`: what the compiler prints about each function.
    pub dump: Dump,
    /// `LAPILLI_DUMP=jobs`: whether each command buffer's jobs are timed and printed.
    pub dumps_jobs: bool,
    /// `LAPILLI_DISABLE`: the mechanisms that are turned off.
    pub disabled: Disabled,
    /// `LAPILLI_HANG_SECONDS`: how long one group of invocations may run. Zero is for ever.
    pub hang_limit: Duration,
}

/// Mechanisms that only give speed, turned off to find the one behind a wrong picture.
#[derive(Clone, Copy, Default, PartialEq, Debug)]
pub struct Disabled {
    /// Whether the compiler leaves out all its optimisations.
    pub passes: bool,
    /// Whether a shader is compiled for any formats and samplers, rather than for those that are bound.
    pub specialization: bool,
    /// Whether depth is tested before a shader only if the shader asks for that.
    pub early_depth: bool,
    /// Whether fragments that later ones paint over are shaded all the same.
    pub hidden_surface_removal: bool,
    /// Whether a busy kernel stays in the baseline tier.
    pub tiering: bool,
    /// Whether triangles are set up one by one, rather than a vector at a time.
    pub vector_setup: bool,
    /// Whether a vector of a compute shader stays inside one workgroup.
    pub packing: bool,
    /// Whether a thread that waits sleeps at once, rather than after polling for a moment, and one that polls a
    /// fence never does.
    pub polling: bool,
    /// Whether each pipeline reads and compiles its own shaders, even if another has the same.
    pub shader_cache: bool,
    /// Whether a kernel is compiled only when the command that needs it is reached.
    pub precompilation: bool,
    /// Whether each dispatch or transfer ends before the next begins, even with no barrier between them.
    pub overlap: bool,
    /// Whether every image operation takes its general path.
    pub fast_sampling: bool,
    /// Whether every fragment kernel shades one vector at a time.
    pub lockstep: bool,
    /// Whether a dispatch that adds floats atomically is always shared among the workers.
    pub lock_elision: bool,
    /// Whether one worker always renders the whole of a tile.
    pub bands: bool,
    /// Whether the replaying thread gathers every draw itself.
    pub stretches: bool,
    /// Whether a pass is finished before the front end of the next begins.
    pub run_ahead: bool,
}

impl Default for Settings {
    fn default() -> Self {
        let threads = default_worker_count().min(MAX_THREADS);
        Self {
            threads,
            isa: Isa::best(),
            simd: SimdLevel::best(),
            dump: Dump::default(),
            dumps_jobs: false,
            disabled: Disabled::default(),
            hang_limit: Duration::from_secs(30),
        }
    }
}

impl Settings {
    /// A bad value gets one line that names it, and the default is used.
    pub fn from_environment() -> Self {
        let default = Self::default();
        let threads = read("LAPILLI_THREADS", parse_threads).unwrap_or(default.threads);
        let isa = read("LAPILLI_ISA", parse_isa);
        let (dump, dumps_jobs) = read("LAPILLI_DUMP", parse_dump).unwrap_or_default();
        Self {
            threads,
            isa: isa.unwrap_or(default.isa),
            simd: isa.map_or(default.simd, simd_level),
            dump,
            dumps_jobs,
            disabled: read("LAPILLI_DISABLE", parse_disabled).unwrap_or_default(),
            hang_limit: read("LAPILLI_HANG_SECONDS", parse_seconds).unwrap_or(default.hang_limit),
        }
    }

    /// `LAPILLI_FRAMES`: where presented images are saved. It is read when a swapchain is created.
    pub fn frames_folder() -> Option<PathBuf> {
        let value = std::env::var_os("LAPILLI_FRAMES")?;
        // A path keeps its case, and a folder that exists may have any name.
        // SAFETY: the bytes are those of an `OsStr`, cut only beside ASCII characters.
        let trimmed = unsafe { OsStr::from_encoded_bytes_unchecked(trim(value.as_encoded_bytes())) };
        let folder = if Path::new(&value).is_dir() { &value } else { trimmed };
        (!folder.is_empty()).then(|| folder.into())
    }

    /// `LAPILLI_HIDE`: the extensions to leave out. It is read when an instance is created. Words that name none get
    /// one line, and the others still count.
    pub fn hidden_extensions() -> Hidden {
        const NAME: &str = "LAPILLI_HIDE";
        let (mut hidden, mut unknown) = (Hidden::default(), Vec::new());
        let value = text(NAME);
        for word in value.iter().flat_map(|value| words(value)) {
            let mut names = extensions::DEVICE.iter().map(|extension| extension.name);
            match names.find(|name| name.to_bytes().eq_ignore_ascii_case(word.as_bytes())) {
                Some(name) => hidden.insert(name),
                None => unknown.push(format!("{word:?}")),
            }
        }
        if !unknown.is_empty() {
            report!(
                "ignoring {} in {NAME}: expected device extensions that vulkaninfo lists, such as \
                 VK_EXT_mesh_shader, with commas between",
                unknown.join(", ")
            );
        }
        hidden
    }
}

/// A value without the spaces around it and the comma at its end.
fn trim(value: &[u8]) -> &[u8] {
    let value = value.trim_ascii();
    value.strip_suffix(b",").unwrap_or(value).trim_ascii_end()
}

/// The trimmed value of a variable, unless it is unset or empty.
fn text(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?;
    Some(String::from_utf8_lossy(trim(value.as_encoded_bytes())).into_owned())
        .filter(|value| !value.is_empty())
}

/// The words of a list with commas.
fn words(value: &str) -> impl Iterator<Item = &str> {
    value.split(',').map(str::trim_ascii)
}

/// Parses a variable, which `parse` gets trimmed and in lower case.
fn read<T>(name: &str, parse: fn(&str) -> Result<T, String>) -> Option<T> {
    let value = text(name)?;
    parse(&value.to_ascii_lowercase())
        .inspect_err(|why| report!("ignoring {name}={}: {why}", value.escape_debug()))
        .ok()
}

fn parse_threads(value: &str) -> Result<usize, String> {
    let threads = value.parse().ok().filter(|threads| (1..=MAX_THREADS).contains(threads));
    threads.ok_or_else(|| format!("expected a number from 1 to {MAX_THREADS}"))
}

fn parse_seconds(value: &str) -> Result<Duration, String> {
    let seconds: u32 = value.parse().map_err(|_| "expected a whole number of seconds, or 0 for never")?;
    Ok(Duration::from_secs(seconds.into()))
}

fn parse_isa(value: &str) -> Result<Isa, String> {
    let known = [("avx512", Isa::Avx512), ("avx2", Isa::Avx2), ("portable", Isa::Interpreter)];
    let &(_, isa) =
        known.iter().find(|(word, _)| *word == value).ok_or("expected avx512, avx2 or portable")?;
    if isa.is_available() {
        return Ok(isa);
    }
    let available = Vec::from_iter(known.iter().filter(|(_, isa)| isa.is_available()).map(|&(word, _)| word));
    Err(format!("this processor does not have it: expected {}", available.join(" or ")))
}

/// Gives the vectors that go with a word of `LAPILLI_ISA`.
fn simd_level(isa: Isa) -> SimdLevel {
    match isa {
        Isa::Avx512 => SimdLevel::best(),
        Isa::Avx2 => SimdLevel::best().narrowed_to(256),
        Isa::Interpreter => SimdLevel::Fallback,
    }
}

/// Which of the `known` words a list with commas has.
fn parse_list<const N: usize>(value: &str, known: [&str; N]) -> Result<[bool; N], String> {
    match words(value).all(|word| known.contains(&word)) {
        true => Ok(known.map(|word| words(value).any(|given| given == word))),
        false => Err(format!("expected some of {}, with commas between", known.join(", "))),
    }
}

fn parse_dump(value: &str) -> Result<(Dump, bool), String> {
    let [ir, code, symbols, jobs] = parse_list(value, ["ir", "code", "symbols", "jobs"])?;
    Ok((Dump { ir, code, symbols }, jobs))
}

fn parse_disabled(value: &str) -> Result<Disabled, String> {
    // Released words stay beside the field's own.
    let words = words(value).map(|word| match word {
        "hiding" => "hidden-surface-removal",
        "tuning" => "tiering",
        _ => word,
    });
    let known = [
        "passes",
        "specialization",
        "early-depth",
        "hidden-surface-removal",
        "tiering",
        "vector-setup",
        "packing",
        "polling",
        "shader-cache",
        "precompilation",
        "overlap",
        "fast-sampling",
        "lockstep",
        "lock-elision",
        "bands",
        "stretches",
        "run-ahead",
    ];
    let [
        passes,
        specialization,
        early_depth,
        hidden_surface_removal,
        tiering,
        vector_setup,
        packing,
        polling,
        shader_cache,
        precompilation,
        overlap,
        fast_sampling,
        lockstep,
        lock_elision,
        bands,
        stretches,
        run_ahead,
    ] = parse_list(&Vec::from_iter(words).join(","), known)?;
    Ok(Disabled {
        passes,
        specialization,
        early_depth,
        hidden_surface_removal,
        tiering,
        vector_setup,
        packing,
        polling,
        shader_cache,
        precompilation,
        overlap,
        fast_sampling,
        lockstep,
        lock_elision,
        bands,
        stretches,
        run_ahead,
    })
}

#[cfg(test)]
mod tests {
    use super::{Dump, Isa, parse_disabled, parse_dump, parse_isa, parse_threads};

    #[test]
    fn good_values_are_read() {
        assert_eq!(parse_threads("7"), Ok(7));
        assert_eq!(parse_isa("portable"), Ok(Isa::Interpreter));
        assert_eq!(parse_dump("code"), Ok((Dump { code: true, ..Dump::default() }, false)));
        assert_eq!(parse_dump("code,jobs,ir"), Ok((Dump { ir: true, code: true, symbols: false }, true)));
    }

    #[test]
    fn the_released_words_for_mechanisms_mean_what_the_newer_ones_do() {
        let disabled = parse_disabled("hiding,tuning").unwrap();
        assert!(disabled.hidden_surface_removal && disabled.tiering && !disabled.passes);
        assert_eq!(parse_disabled("tiering,hidden-surface-removal"), Ok(disabled));
    }

    #[test]
    fn bad_values_are_refused() {
        for value in ["0", "-1", "many", "1025"] {
            assert!(parse_threads(value).is_err(), "{value}");
        }
        assert!(parse_isa("sse2").is_err());
        assert!(parse_dump("ir,spirv").is_err());
    }
}
