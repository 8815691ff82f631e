//! The table of real programs. Each has a Python script in `programs/`, which times its workloads.

mod display;
mod launch;
mod race;
mod source;

use std::path::{Path, PathBuf};

pub use race::{run, run_alone};
use source::Source;

use crate::Result;
use crate::compare::Check::{self, Numbers, Picture, Within};
use crate::settings::Settings;

pub struct Program {
    pub name: &'static str,
    script: &'static str,
    source: Source,
    family: Family,
    /// Whether it opens a window, and so needs an X server.
    has_window: bool,
    workloads: &'static [Workload],
}

/// A workload has a name that its script knows, and a rule by which its result is right.
type Workload = (&'static str, Check);

/// Graphics and compute each have a geometric mean of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Graphics,
    Compute,
    /// These are also timed on the program's own CPU back end.
    Language,
}

/// Sums by atomic addition depend on the order of their terms.
const SUMS: Check = Within(2e-3);
/// Drivers may keep more precision than half floats have.
const HALVES: Check = Within(2e-2);
/// ggml rounds activations to 8 or 16 bits, as the device's features suggest.
const PROBABILITIES: Check = Within(0.15);

pub static PROGRAMS: &[Program] = &[
    Program {
        name: "ncnn",
        script: "ncnn_networks.py",
        source: Source::PyPi { module: "ncnn", packages: &["ncnn==1.0.20261020"], libraries: &[] },
        family: Family::Compute,
        has_window: false,
        workloads: &[("mobilenet", Numbers), ("resnet", Numbers)],
    },
    Program {
        name: "taichi",
        script: "taichi_kernels.py",
        source: Source::PyPi { module: "taichi", packages: &["taichi==1.7.4"], libraries: &[] },
        family: Family::Compute,
        has_window: false,
        workloads: &[
            ("stencil", Numbers),
            ("saxpy", Numbers),
            ("energy", SUMS),
            ("splat", SUMS),
            ("svd", Within(1e-3)),
            ("autodiff", SUMS),
        ],
    },
    Program {
        name: "slang",
        script: "slang_kernels.py",
        source: Source::PyPi { module: "slangpy", packages: &["slangpy==0.43.1"], libraries: &[] },
        family: Family::Compute,
        has_window: false,
        workloads: &[
            ("autodiff", Within(1e-3)),
            ("training", SUMS),
            ("interfaces", Numbers),
            ("waves", Numbers),
            ("pointers", Numbers),
            ("f16", HALVES),
            ("f32", Numbers),
            ("f64", Numbers),
            ("u64", Within(0.0)),
        ],
    },
    Program {
        name: "llama",
        script: "llama_inference.py",
        source: Source::Debian {
            command: "llama-server",
            packages: &["llama.cpp-tools", "libggml0-backend-vulkan"],
            needs_model: true,
        },
        family: Family::Language,
        has_window: false,
        workloads: &[("prompt", PROBABILITIES), ("tokens", PROBABILITIES)],
    },
    Program {
        name: "pygfx",
        script: "pygfx_scenes.py",
        source: Source::PyPi { module: "pygfx", packages: &["pygfx==0.17.0"], libraries: &[] },
        family: Family::Graphics,
        has_window: false,
        workloads: &[("meshes", Picture), ("volume", Picture), ("points", Picture), ("plot", Picture)],
    },
    Program {
        name: "sapien",
        script: "sapien_scene.py",
        source: Source::PyPi { module: "sapien", packages: &["sapien==3.0.3"], libraries: &[] },
        family: Family::Graphics,
        has_window: false,
        workloads: &[("camera", Picture)],
    },
    Program {
        name: "gtk",
        script: "gtk_window.py",
        source: Source::Conda { packages: &["gtk4", "pygobject", "python=3.12"] },
        family: Family::Graphics,
        has_window: true,
        workloads: &[("widgets", Picture)],
    },
    Program {
        name: "qt",
        script: "qt_windows.py",
        source: Source::PyPi {
            module: "PySide6",
            packages: &["PySide6==6.12.1"],
            libraries: &[
                "fonts-dejavu-core",
                "libdbus-1-3",
                "libegl1",
                "libfontconfig1",
                "libgl1",
                "libxcb-cursor0",
                "libxcb-icccm4",
                "libxcb-keysyms1",
                "libxcb-shape0",
                "libxkbcommon-x11-0",
            ],
        },
        family: Family::Graphics,
        has_window: true,
        workloads: &[("quick", Picture), ("quick3d", Picture)],
    },
    Program {
        name: "godot",
        script: "godot_scenes.py",
        source: Source::Debian {
            command: "godot",
            packages: &[
                "godot",
                "libx11-xcb1",
                "libxcb-shm0",
                "libxcursor1",
                "libxi6",
                "libxinerama1",
                "libxkbcommon0",
                "libxrandr2",
            ],
            needs_model: false,
        },
        family: Family::Graphics,
        has_window: true,
        workloads: &[("forward", Picture), ("mobile", Picture)],
    },
];

fn script_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("programs").join(name)
}

/// A program, and those of its workloads that were asked for.
pub struct Selection {
    program: &'static Program,
    workloads: Vec<Workload>,
}

impl Program {
    fn label(&self, workload: &str) -> String {
        format!("{}/{workload}", self.name)
    }

    fn answers_to(&self, name: &str, workload: &str) -> bool {
        let family = match self.family {
            Family::Graphics => "graphics",
            Family::Compute => "compute",
            Family::Language => "language",
        };
        ["all", family, self.name, &self.label(workload)].contains(&name)
    }
}

/// Lists the programs and their workloads, a program to a line.
pub fn names() -> String {
    let line = |program: &Program| {
        let workloads: Vec<_> = program.workloads.iter().map(|&(name, _)| name).collect();
        format!("\n  {:<8}{}", program.name, workloads.join(", "))
    };
    PROGRAMS.iter().map(line).collect()
}

/// Reads a list of programs, of `PROGRAM/WORKLOAD` and of families.
pub fn select(list: &str) -> Result<Vec<Selection>> {
    let matching = |names: &[&str]| -> Vec<Selection> {
        let selection = |program: &'static Program| {
            let is_named =
                |(workload, _): &Workload| names.iter().any(|name| program.answers_to(name, workload));
            Selection { program, workloads: program.workloads.iter().copied().filter(is_named).collect() }
        };
        PROGRAMS.iter().map(selection).filter(|selection| !selection.workloads.is_empty()).collect()
    };
    let asked: Vec<_> = list.split(',').collect();
    match asked.iter().find(|name| matching(&[name]).is_empty()) {
        Some(name) => {
            Err(format!("nothing is named '{name}'; the programs and workloads are{}", names()).into())
        }
        None => Ok(matching(&asked)),
    }
}

/// Installs the selected programs. Returns whether all of them could be installed.
pub fn install(settings: &Settings) -> bool {
    let mut all_installed = true;
    for Selection { program, .. } in &settings.programs {
        if let Err(error) = program.install(&settings.cache) {
            eprintln!("bench: cannot install {}: {error}", program.name);
            all_installed = false;
        }
    }
    all_installed
}

#[cfg(test)]
mod tests {
    use super::{PROGRAMS, script_path, select};

    #[test]
    fn names_select_programs_workloads_and_families() {
        let counts = |list| select(list).unwrap().iter().map(|one| one.workloads.len()).collect::<Vec<_>>();
        assert_eq!(counts("slang/f16,ncnn,slang/f32"), [2, 2]);
        assert_eq!(counts("compute").len(), 3);
        assert_eq!(counts("all").len(), PROGRAMS.len());
        assert!(select("ncnn,slang/nothing").is_err());
    }

    #[test]
    fn every_script_knows_its_workloads() {
        for program in PROGRAMS {
            let script = std::fs::read_to_string(script_path(program.script)).unwrap();
            assert!(program.workloads.iter().all(|(name, _)| script.contains(name)), "{}", program.name);
        }
    }
}
