//! One turn of a program on one driver, in a process and a scratch folder of its own.

use std::fs::{self, File};
use std::path::{self, Path};
use std::process::{self, Command, Stdio};

use super::display::Display;
use super::{Program, script_path};
use crate::Result;
use crate::child::{self, Driver, Turn};
use crate::settings::Settings;

/// A program that is ready to be run, with an X server if it needs one.
pub struct Launcher<'a> {
    program: &'static Program,
    settings: &'a Settings,
    display: Option<Display>,
}

impl<'a> Launcher<'a> {
    /// Gives nothing if the program is missing, and prints how to install it.
    pub fn new(program: &'static Program, settings: &'a Settings) -> Result<Option<Self>> {
        if !program.is_installed(&settings.cache) {
            let (name, cache) = (program.name, settings.cache.folder.display());
            println!(
                "{name} is skipped. To install it: scripts/bench --install --programs {name} --cache {cache}"
            );
            return Ok(None);
        }
        Ok(Some(Self { program, settings, display: program.has_window.then(Display::start).transpose()? }))
    }

    /// Runs workloads on a driver, or with none on the program's own CPU back end. Each has a turn of its own.
    pub fn run(&self, driver: Option<&Driver>, workloads: &[&str]) -> Result<Vec<Result<Option<Turn>>>> {
        let manifest = path::absolute(&driver.unwrap_or(&self.settings.driver).manifest)?;
        // The root of Debian unstable hides the system's own drivers.
        let is_hidden = manifest.starts_with("/usr") || manifest.starts_with("/etc");
        if workloads.is_empty() || is_hidden && self.program.debian_root(&self.settings.cache).is_some() {
            return Ok(workloads.iter().map(|_| Ok(None)).collect());
        }
        let scratch = harness::scratch_folder();
        let folder = scratch.join(format!("program-{}", process::id()));
        let name = driver.map_or("native", |driver| &driver.name);
        let log_path = scratch.join(format!("{}-{name}.log", self.program.name));
        // A run that was killed may have left results under the same process number.
        fs::remove_dir_all(&folder).ok();
        fs::create_dir(&folder)?;

        let log = File::create(&log_path)?;
        let mut command = self.command(&manifest, &folder);
        command.args(workloads).args(driver.is_none().then_some("--native"));
        let status = command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log).status()?;
        let turn = |workload: &&str| {
            let turn = fs::read(folder.join(workload)).ok().and_then(|bytes| child::decode(&bytes));
            turn.map(Some).ok_or_else(|| format!("{status}, see {}", log_path.display()).into())
        };
        let turns = workloads.iter().map(turn).collect();
        fs::remove_dir_all(&folder)?;
        Ok(turns)
    }

    fn command(&self, manifest: &Path, folder: &Path) -> Command {
        let Settings { cache, frames, .. } = self.settings;
        let mut command = self.program.command(cache, "python3");
        command.arg(script_path(self.program.script)).current_dir(folder);
        command.args(["--frames", &frames.to_string(), "--cache"]).arg(&cache.folder);
        command.envs([("VK_DRIVER_FILES", manifest), ("VK_ICD_FILENAMES", manifest)]);
        command.env("VK_LOADER_LAYERS_DISABLE", "~implicit~");
        // Neither a driver nor a program finds shaders from an earlier turn.
        command.env("MESA_SHADER_CACHE_DISABLE", "true");
        command.envs(["XDG_CACHE_HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME"].map(|name| (name, folder)));
        command.env("PYTHONPYCACHEPREFIX", cache.folder.join("bytecode"));
        // NumPy's idle threads would take the driver's cores.
        command.env("OPENBLAS_NUM_THREADS", "1");
        command.env_remove("WAYLAND_DISPLAY").env_remove("DBUS_SESSION_BUS_ADDRESS").env_remove("DISPLAY");
        command.envs(self.display.as_ref().map(|display| ("DISPLAY", &display.name)));
        // A driver from conda-forge needs its own C++ library, and a program would load the system's first.
        let prefix = manifest.ancestors().nth(4).filter(|prefix| prefix.join("conda-meta").is_dir());
        let library =
            prefix.map(|prefix| prefix.join("lib/libstdc++.so.6")).filter(|library| library.is_file());
        command.envs(library.map(|library| ("LD_PRELOAD", library)));
        command
    }
}
