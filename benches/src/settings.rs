//! The command line.

use std::path::PathBuf;
use std::{env, fs};

use crate::Result;
use crate::cache::Cache;
use crate::child::Driver;
use crate::programs::{self, Selection};
use crate::scenes::{PAIRED, SCENES, SELECTIONS, Scene};

const USAGE: &str = "\
Usage: scripts/bench [OPTION...] [[NAME=]RIVAL.json...]

Times Lapilli, the drivers that the manifests name, and lavapipe 26.2. The first rival's results are the reference.

  --scenes A,B       run only these scenes, or the groups twelve, composite, kinds and rays
  --programs A,B/C   time real programs in place of scenes: all, compute, graphics, PROGRAM or PROGRAM/WORKLOAD
  --install          install the programs that --programs names, or all of them, and time nothing
  --cache FOLDER     where lavapipe and the programs are installed ($BENCH_CACHE, or ~/.cache/lapilli-bench)
  --lavapipe FILE    the manifest of lavapipe 26.2 ($BENCH_LAVAPIPE, or the cache's, which micromamba installs)
  --no-lavapipe      race only the drivers that are named
  --rounds N         turns that each driver takes on each scene (3) or program (2)
  --frames N         timed frames in a turn, after one to warm up (3; for programs at least 2, and 0.3 s)
  --size WxH         size of a scene's frame (1920x1080)
  --save FOLDER      save each driver's pictures there as PNG
  --chart FILE       draw the speeds there as SVG
  --driver FILE      the manifest of the driver to time (icd.json)
  --foreground       run the scenes in this process, or each program once, on that driver alone, for a profiler
  --growth           show how time grows with ten times the work, and shrinks with a second thread
  --overheads        show what generated draws cost over recorded ones, and descriptor heaps over sets
  --same-bytes       check that each scene gives the same bytes on any thread count and instruction set
  --interpreter      with --same-bytes, check the interpreter too; it is slow, so give a small --size";

pub enum Mode {
    Race,
    Install,
    Growth,
    Overheads,
    SameBytes {
        with_interpreter: bool,
    },
    /// With `output`, this is a child process, and leaves its result in that file.
    Foreground {
        output: Option<PathBuf>,
    },
}

pub struct Settings {
    pub mode: Mode,
    pub driver: Driver,
    pub rivals: Vec<Driver>,
    pub scenes: Vec<&'static Scene>,
    /// If there are any, they are timed in place of the scenes.
    pub programs: Vec<Selection>,
    pub cache: Cache,
    pub rounds: u32,
    pub frames: u32,
    pub size: [u32; 2],
    pub save: Option<PathBuf>,
    pub chart: Option<PathBuf>,
}

impl Settings {
    pub fn parse(mut arguments: pico_args::Arguments) -> Result<Self> {
        if arguments.contains(["-h", "--help"]) {
            println!(
                "{USAGE}\n\nScenes: {}\n\nPrograms and their workloads:{}",
                scene_names(),
                programs::names()
            );
            std::process::exit(0);
        }
        let mode = if arguments.contains("--foreground") {
            Mode::Foreground { output: arguments.opt_value_from_str("--output")? }
        } else if arguments.contains("--same-bytes") {
            Mode::SameBytes { with_interpreter: arguments.contains("--interpreter") }
        } else if arguments.contains("--growth") {
            Mode::Growth
        } else if arguments.contains("--overheads") {
            Mode::Overheads
        } else if arguments.contains("--install") {
            Mode::Install
        } else {
            Mode::Race
        };
        let scenes = arguments.opt_value_from_fn("--scenes", scenes)?;
        let programs = match (arguments.opt_value_from_fn("--programs", programs::select)?, &mode) {
            (Some(_), Mode::Growth | Mode::Overheads | Mode::SameBytes { .. }) => {
                return Err("--growth, --overheads and --same-bytes run scenes, and not programs".into());
            }
            (Some(_), _) if scenes.is_some() => {
                return Err("give --scenes or --programs, and not both".into());
            }
            (None, Mode::Install) => programs::select("all")?,
            (programs, _) => programs.unwrap_or_default(),
        };
        let default_count = if programs.is_empty() { 3 } else { 2 };
        let default_frames = if matches!(mode, Mode::SameBytes { .. }) { 1 } else { default_count };
        let lavapipe: Option<String> = arguments.opt_value_from_str("--lavapipe")?;
        let races_lavapipe = !arguments.contains("--no-lavapipe") && matches!(mode, Mode::Race);
        let driver: Option<String> = arguments.opt_value_from_str("--driver")?;
        let default_driver = concat!("lapilli=", env!("CARGO_MANIFEST_DIR"), "/../icd.json");
        let mut settings = Self {
            mode,
            driver: Driver::parse(driver.as_deref().unwrap_or(default_driver))?,
            scenes: scenes.unwrap_or_else(|| SCENES.iter().collect()),
            programs,
            cache: Cache::new(arguments.opt_value_from_str("--cache")?)?,
            rounds: arguments.opt_value_from_fn("--rounds", positive)?.unwrap_or(default_count),
            frames: arguments.opt_value_from_fn("--frames", positive)?.unwrap_or(default_frames),
            size: arguments.opt_value_from_fn("--size", size)?.unwrap_or([1920, 1080]),
            save: arguments.opt_value_from_str("--save")?,
            chart: arguments.opt_value_from_str("--chart")?,
            rivals: arguments
                .finish()
                .iter()
                .map(|rival| Driver::parse(&rival.to_string_lossy()))
                .collect::<Result<_>>()?,
        };
        if races_lavapipe {
            settings
                .add_lavapipe(lavapipe.or(env::var("BENCH_LAVAPIPE").ok().filter(|file| !file.is_empty())))?;
        }
        Ok(settings)
    }

    /// Makes lavapipe the last rival, unless it is in the race already or cannot be installed.
    fn add_lavapipe(&mut self, manifest: Option<String>) -> Result<()> {
        let lavapipe = match manifest {
            Some(manifest) => Driver::parse(&manifest)?,
            None => match self.cache.lavapipe() {
                Ok(cached) => cached,
                Err(error) => {
                    eprintln!("bench: lavapipe is skipped: {error}. Install micromamba, or give --lavapipe.");
                    return Ok(());
                }
            },
        };
        let file = |driver: &Driver| fs::canonicalize(&driver.manifest).ok();
        if self.drivers().into_iter().all(|driver| file(driver) != file(&lavapipe)) {
            self.rivals.push(lavapipe);
        }
        Ok(())
    }

    /// Gives the drivers in the order of their turns. Rivals go first, since one of them supplies the reference.
    pub fn drivers(&self) -> Vec<&Driver> {
        self.rivals.iter().chain([&self.driver]).collect()
    }
}

fn scene_names() -> String {
    SCENES.iter().chain(PAIRED).map(|scene| scene.name).collect::<Vec<_>>().join(", ")
}

fn scenes(names: &str) -> Result<Vec<&'static Scene>> {
    let mut scenes = Vec::new();
    for name in names.split(',') {
        match SELECTIONS.iter().find(|(selection, _)| *selection == name) {
            Some((_, groups)) => scenes.extend(SCENES.iter().filter(|scene| groups.contains(&scene.group))),
            None => {
                let scene = SCENES.iter().chain(PAIRED).find(|scene| scene.name == name);
                scenes.push(scene.ok_or_else(|| format!("the scenes are {}", scene_names()))?);
            }
        }
    }
    Ok(scenes)
}

fn positive(text: &str) -> Result<u32> {
    Ok(text.parse::<std::num::NonZeroU32>()?.get())
}

fn size(text: &str) -> Result<[u32; 2]> {
    let (width, height) = text.split_once('x').ok_or("a size looks like 1920x1080")?;
    Ok([positive(width)?, positive(height)?])
}
