//! Drivers take turns on each scene, and their times go into a table.

use crate::contest::{self, Contest, Summary};
use crate::scenes::{Group, Scene, embree};
use crate::settings::Settings;
use crate::{Result, chart};

const NAME_WIDTH: usize = 12;

/// Prints the table. Returns whether the driver under test was right on every scene.
pub fn run(settings: &Settings) -> Result<bool> {
    let Settings { size: [width, height], rounds, frames, .. } = settings;
    println!(
        "Milliseconds at {width}x{height}: medians of {rounds} rounds of {frames} frames. In brackets, peak resident MiB."
    );
    contest::print_head("scene", NAME_WIDTH, settings);

    let (mut speeds, mut all_right) = (Vec::new(), true);
    for &scene in &settings.scenes {
        let contest = take_turns(scene, settings)?;
        contest.print(NAME_WIDTH);
        all_right &= contest.time().is_some();
        speeds.push((scene, contest.speed()));
    }

    println!("\nSpeed over the faster rival:");
    print_mean("of Vulkan 1.0", &[Group::Basic], &speeds);
    print_mean("with geometry and tessellation", &[Group::Basic, Group::Stages], &speeds);
    print_mean("that are composite", &[Group::Composite], &speeds);
    print_mean("of single kinds of work", &[Group::Kinds], &speeds);
    print_mean("of ray tracing", &[Group::Rays], &speeds);
    embree::print(settings);
    if let Some(file) = &settings.chart {
        let bars: Vec<_> = speeds.iter().filter_map(|&(scene, speed)| Some((scene.name, speed?))).collect();
        std::fs::write(file, chart::draw(&bars))?;
    }
    Ok(all_right)
}

fn print_mean(what: &str, groups: &[Group], speeds: &[(&Scene, Option<f64>)]) {
    let speeds = speeds.iter().filter(|(scene, _)| groups.contains(&scene.group)).map(|&(_, speed)| speed);
    if let Some(summary) = Summary::of(speeds.clone()) {
        println!("  {} scenes {what}: {summary}", speeds.count());
    }
}

fn take_turns<'a>(scene: &Scene, settings: &'a Settings) -> Result<Contest<'a>> {
    let mut contest = Contest::new(scene.name.into(), scene.check, settings);
    for _ in 0..settings.rounds {
        for (place, driver) in settings.drivers().into_iter().enumerate() {
            if contest.admits(place) {
                contest.record(place, driver.measure(scene, settings))?;
            }
        }
    }
    Ok(contest)
}
