//! One measurement in a process of its own, so that drivers share nothing and a crash costs one result.

use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::{env, fs};

use crate::Result;
use crate::scenes::{Measurement, Output, Scene};
use crate::settings::Settings;

#[derive(Clone)]
pub struct Driver {
    pub name: String,
    pub manifest: PathBuf,
    pub environment: Vec<(&'static str, &'static str)>,
}

/// What a child process reports.
pub struct Turn {
    pub measurement: Measurement,
    /// The most that was ever resident.
    pub megabytes: f64,
}

impl Driver {
    /// Reads `NAME=MANIFEST`, or a manifest alone, whose file then gives the name.
    pub fn parse(argument: &str) -> Result<Self> {
        let named = argument.split_once('=').filter(|(name, _)| !name.contains('/'));
        let manifest = PathBuf::from(named.map_or(argument, |(_, path)| path));
        if !manifest.is_file() {
            return Err(format!("'{argument}' is neither an option nor a manifest; try --help").into());
        }
        let stem = manifest.file_stem().unwrap_or_default().to_string_lossy().replace("_icd", "");
        let name = named.map_or(stem, |(name, _)| name.to_owned());
        Ok(Self { name, manifest, environment: Vec::new() })
    }

    /// Runs `scene` on this driver in a child process. A driver that lacks what it needs has no result.
    pub fn measure(&self, scene: &Scene, settings: &Settings) -> Result<Option<Turn>> {
        let file = harness::scratch_folder().join(format!("measurement-{}", process::id()));
        let [width, height] = settings.size;
        let status = Command::new(env::current_exe()?)
            .args(["--foreground", "--scenes", scene.name])
            .args(["--frames", &settings.frames.to_string(), "--size", &format!("{width}x{height}")])
            .args(["--driver".as_ref(), self.manifest.as_os_str(), "--output".as_ref(), file.as_os_str()])
            .env("MESA_SHADER_CACHE_DISABLE", "true")
            .envs(self.environment.iter().copied())
            .stdout(Stdio::null())
            .status()?;
        if !status.success() {
            return Err(status.to_string().into());
        }
        let bytes = fs::read(&file)?;
        fs::remove_file(&file)?;
        if bytes.is_empty() {
            return Ok(None);
        }
        Ok(Some(decode(&bytes).ok_or("its result is cut short")?))
    }
}

/// The child's side, and what a profiler runs.
pub fn run_here(settings: &Settings, output: Option<&Path>) -> Result<()> {
    harness::select_driver(|| settings.driver.manifest.clone());
    for scene in &settings.scenes {
        let measurement = scene.is_supported().then(|| (scene.run)(settings));
        if let Some(Measurement { milliseconds, output }) = &measurement {
            println!("{:<12} {milliseconds:>9.2} ms", scene.name);
            output.save(settings, scene.name, &settings.driver)?;
        } else {
            println!("{:<12} {:>9}", scene.name, "none");
        }
        if let Some(file) = output {
            fs::write(file, measurement.as_ref().map(encode).unwrap_or_default())?;
        }
    }
    Ok(())
}

fn peak_megabytes() -> Option<f64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kilobytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.split_whitespace().next()?;
    Some(kilobytes.parse::<f64>().ok()? / 1024.0)
}

fn encode(Measurement { milliseconds, output }: &Measurement) -> Vec<u8> {
    [
        &peak_megabytes().unwrap_or(f64::NAN).to_le_bytes()[..],
        &milliseconds.to_le_bytes(),
        &output.width.to_le_bytes(),
        output.words.as_flattened(),
    ]
    .concat()
}

/// Reads what [`encode`] writes. `programs/workload.py` writes the same format.
pub fn decode(bytes: &[u8]) -> Option<Turn> {
    let (megabytes, bytes) = bytes.split_first_chunk()?;
    let (milliseconds, bytes) = bytes.split_first_chunk()?;
    let (width, bytes) = bytes.split_first_chunk()?;
    let output = Output { width: u32::from_le_bytes(*width), words: bytes.as_chunks().0.to_vec() };
    let measurement = Measurement { milliseconds: f64::from_le_bytes(*milliseconds), output };
    Some(Turn { measurement, megabytes: f64::from_le_bytes(*megabytes) })
}
