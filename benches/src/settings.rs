//! The command line.

use std::path::PathBuf;

use crate::Result;
use crate::child::Driver;
use crate::scenes::{GROWTH, SCENES, SELECTIONS, Scene};

const USAGE: &str = "\
Usage: scripts/bench [OPTION...] [[NAME=]RIVAL.json...]

Times Lapilli and the drivers that the manifests name. The first rival's results are the reference.

  --scenes A,B       run only these scenes, or the groups twelve, composite and kinds
  --rounds N         turns that each driver takes on each scene (3)
  --frames N         timed frames in a turn, after one to warm up (3)
  --size WxH         size of a frame (1920x1080)
  --save FOLDER      save each driver's pictures there as PNG
  --chart FILE       draw the speeds there as SVG
  --driver FILE      the manifest of the driver to time (icd.json)
  --foreground       run the scenes on that driver in this process, as a profiler needs
  --growth           show how time grows with ten times the work, and shrinks with a second thread
  --same-bytes       check that each scene gives the same bytes on any thread count and instruction set
  --interpreter      with --same-bytes, check the interpreter too; it is slow, so give a small --size";

pub enum Mode {
    Race,
    Growth,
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
    pub rounds: u32,
    pub frames: u32,
    pub size: [u32; 2],
    pub save: Option<PathBuf>,
    pub chart: Option<PathBuf>,
}

impl Settings {
    pub fn from_arguments() -> Result<Self> {
        let mut arguments = pico_args::Arguments::from_env();
        if arguments.contains(["-h", "--help"]) {
            println!("{USAGE}\n\nScenes: {}", scene_names());
            std::process::exit(0);
        }
        let mode = if arguments.contains("--foreground") {
            Mode::Foreground { output: arguments.opt_value_from_str("--output")? }
        } else if arguments.contains("--same-bytes") {
            Mode::SameBytes { with_interpreter: arguments.contains("--interpreter") }
        } else if arguments.contains("--growth") {
            Mode::Growth
        } else {
            Mode::Race
        };
        let default_frames = if matches!(mode, Mode::SameBytes { .. }) { 1 } else { 3 };
        let driver: Option<String> = arguments.opt_value_from_str("--driver")?;
        let default_driver = concat!("lapilli=", env!("CARGO_MANIFEST_DIR"), "/../icd.json");
        Ok(Self {
            mode,
            driver: Driver::parse(driver.as_deref().unwrap_or(default_driver))?,
            scenes: arguments
                .opt_value_from_fn("--scenes", scenes)?
                .unwrap_or_else(|| SCENES.iter().collect()),
            rounds: arguments.opt_value_from_fn("--rounds", positive)?.unwrap_or(3),
            frames: arguments.opt_value_from_fn("--frames", positive)?.unwrap_or(default_frames),
            size: arguments.opt_value_from_fn("--size", size)?.unwrap_or([1920, 1080]),
            save: arguments.opt_value_from_str("--save")?,
            chart: arguments.opt_value_from_str("--chart")?,
            rivals: arguments
                .finish()
                .iter()
                .map(|rival| Driver::parse(&rival.to_string_lossy()))
                .collect::<Result<_>>()?,
        })
    }
}

fn scene_names() -> String {
    SCENES.iter().chain(GROWTH).map(|scene| scene.name).collect::<Vec<_>>().join(", ")
}

fn scenes(names: &str) -> Result<Vec<&'static Scene>> {
    let mut scenes = Vec::new();
    for name in names.split(',') {
        match SELECTIONS.iter().find(|(selection, _)| *selection == name) {
            Some((_, groups)) => scenes.extend(SCENES.iter().filter(|scene| groups.contains(&scene.group))),
            None => {
                let scene = SCENES.iter().chain(GROWTH).find(|scene| scene.name == name);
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
