//! Where each program comes from: how it is installed, found and started.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Program, script_path};
use crate::Result;
use crate::cache::{self, Cache, as_root, is_on_path, run};

/// The model's name in the cache, where `llama_inference.py` looks for it.
const MODEL: &str = "smollm2-q4_0.gguf";
const APT_INSTALL: [&str; 4] = ["install", "-qq", "--yes", "--no-install-recommends"];

type Names = &'static [&'static str];

pub enum Source {
    /// The packages go into a virtual environment that these programs share. The libraries are Debian's.
    PyPi { module: &'static str, packages: Names, libraries: Names },
    /// The packages make an environment of conda-forge's, which has the program's name.
    Conda { packages: Names },
    /// The packages go into a root of Debian unstable. Without that root, the command may be on the path.
    Debian { command: &'static str, packages: Names, needs_model: bool },
}

impl Program {
    /// Gives the root of Debian unstable, if the program is installed there.
    pub(super) fn debian_root(&self, cache: &Cache) -> Option<PathBuf> {
        let Source::Debian { command, .. } = self.source else { return None };
        let root = cache.folder.join("debian");
        root.join("usr/bin").join(command).is_file().then_some(root)
    }

    /// Starts a command line that runs `name` in the program's environment.
    pub(super) fn command(&self, cache: &Cache, name: &str) -> Command {
        match (&self.source, self.debian_root(cache)) {
            (Source::PyPi { .. }, _) => Command::new(cache.folder.join("python/bin").join(name)),
            (Source::Conda { .. }, _) => Command::new(cache.folder.join(self.name).join("bin").join(name)),
            (Source::Debian { .. }, None) => Command::new(name),
            (Source::Debian { .. }, Some(root)) => {
                // Only these two folders are replaced, so drivers and scripts stay where they are.
                let mut command = Command::new("bwrap");
                command.args(["--die-with-parent", "--dev-bind", "/", "/"]);
                for folder in ["usr", "etc"] {
                    command.arg("--ro-bind").arg(root.join(folder)).arg(Path::new("/").join(folder));
                }
                command.args(["--setenv", "PATH", "/usr/bin", name]);
                command
            }
        }
    }

    pub(super) fn is_installed(&self, cache: &Cache) -> bool {
        let needs_model = matches!(self.source, Source::Debian { needs_model: true, .. });
        self.has_packages(cache)
            && (!needs_model || cache.folder.join(MODEL).is_file())
            && (!self.has_window || is_on_path("Xvfb"))
    }

    fn has_packages(&self, cache: &Cache) -> bool {
        let search = match self.source {
            Source::PyPi { module, .. } => format!("importlib.util.find_spec('{module}')"),
            Source::Conda { .. } => "True".into(),
            Source::Debian { command, .. } => format!("shutil.which('{command}')"),
        };
        let script = format!("import importlib.util, shutil, sys; sys.exit(not {search})");
        let status = self.command(cache, "python3").args(["-c", &script]).stderr(Stdio::null()).status();
        status.is_ok_and(|status| status.success())
    }

    pub(super) fn install(&self, cache: &Cache) -> Result<()> {
        if self.is_installed(cache) {
            return Ok(());
        }
        fs::create_dir_all(&cache.folder)?;
        if self.has_window && !is_on_path("Xvfb") {
            apt_install(&["xvfb"])?;
        }
        match self.source {
            Source::PyPi { packages, libraries, .. } => {
                pip_install(cache, packages)?;
                apt_install(libraries)
            }
            Source::Conda { packages } => cache::conda_install(&cache.folder.join(self.name), packages),
            Source::Debian { packages, needs_model, .. } => {
                if !self.has_packages(cache) {
                    unstable_install(&cache.folder.join("debian"), packages)?;
                }
                if needs_model { self.install_model(cache) } else { Ok(()) }
            }
        }
    }

    /// Converts the published weights, and has llama.cpp quantise them.
    fn install_model(&self, cache: &Cache) -> Result<()> {
        let [halves, partial, model] = ["f16.gguf", "q4_0.gguf", MODEL].map(|name| cache.folder.join(name));
        pip_install(cache, &["gguf", "huggingface_hub", "safetensors"])?;
        let python = cache.folder.join("python/bin/python3");
        run(Command::new(python).arg("-B").arg(script_path("llama_model.py")).arg(&halves))?;
        run(self.command(cache, "llama-quantize").args([&halves, &partial]).arg("q4_0"))?;
        fs::remove_file(halves)?;
        Ok(fs::rename(partial, model)?)
    }
}

fn pip_install(cache: &Cache, packages: &[&str]) -> Result<()> {
    let environment = cache.folder.join("python");
    let pip = environment.join("bin/pip");
    if !pip.is_file() {
        run(Command::new("python3").args(["-m", "venv"]).arg(environment))?;
    }
    run(Command::new(pip).args(["install", "--quiet", "--disable-pip-version-check", "numpy"]).args(packages))
}

/// Installs Debian's packages on this system. Other distributions only have them named.
fn apt_install(packages: &[&str]) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    if !is_on_path("apt-get") {
        eprintln!("bench: these must be installed too (the names are Debian's): {}", packages.join(" "));
        return Ok(());
    }
    run(as_root("apt-get").args(["update", "-qq"])).ok();
    run(as_root("apt-get").args(APT_INSTALL).args(packages))
}

fn unstable_install(root: &Path, packages: &[&str]) -> Result<()> {
    if !is_on_path("bwrap") {
        apt_install(&["bubblewrap"])?;
    }
    if !root.join("usr/bin/apt-get").is_file() {
        apt_install(&["debootstrap"])?;
        run(as_root("debootstrap").args(["--variant=minbase", "sid"]).arg(root))?;
    }
    // If the update fails, the packages may still come from the lists that the root already has.
    run(as_root("chroot").arg(root).args(["apt-get", "update", "-qq"])).ok();
    run(as_root("chroot")
        .arg(root)
        .arg("apt-get")
        .args(APT_INSTALL)
        .args(["python3", "libvulkan1"])
        .args(packages))
}
