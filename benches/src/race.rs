//! Drivers take turns on each scene, and their times go into a table.

use std::iter;

use crate::Result;
use crate::child::Driver;
use crate::scenes::{Group, Output, Scene, median};
use crate::settings::Settings;
use crate::{chart, compare};

/// How one driver did on one scene.
#[derive(Clone, Default)]
struct Score {
    rounds: Vec<f64>,
    megabytes: f64,
    /// How its result differs from the reference, or why it has none.
    note: Option<String>,
    disqualified: bool,
    /// It lacks a feature that the scene needs.
    unsupported: bool,
}

impl Score {
    fn time(&self) -> Option<f64> {
        (!self.disqualified).then(|| median(self.rounds.clone()))
    }
}

/// Prints the table. Returns whether the driver under test was right on every scene.
pub fn run(settings: &Settings) -> Result<bool> {
    // Rivals go first, since the first of them that can run a scene supplies the reference.
    let drivers: Vec<_> = settings.rivals.iter().chain(iter::once(&settings.driver)).collect();
    let Settings { size: [width, height], rounds, frames, .. } = settings;
    println!(
        "Milliseconds at {width}x{height}: medians of {rounds} rounds of {frames} frames. In brackets, peak resident MiB."
    );
    match settings.rivals.first() {
        Some(rival) => println!("The reference is {}. {}\n", rival.name, compare::tolerance()),
        None => println!("No rival was named, so nothing checks the results.\n"),
    }
    let names: String = drivers.iter().map(|driver| format!(" {:>14}", driver.name)).collect();
    println!("{:<12}{names} {:>7}  difference from the reference", "scene", "speed");

    let (mut speeds, mut all_right) = (Vec::new(), true);
    for &scene in &settings.scenes {
        let scores = take_turns(scene, &drivers, settings)?;
        let (ours, rivals) = scores.split_last().expect("there is a driver under test");
        let fastest_rival = rivals.iter().filter_map(Score::time).min_by(f64::total_cmp);
        let speed = fastest_rival.zip(ours.time()).map(|(rival, ours)| rival / ours);
        print_row(scene, &drivers, &scores, speed);
        all_right &= !ours.disqualified;
        speeds.push((scene, speed));
    }

    println!("\nSpeed over the faster rival:");
    print_mean("of Vulkan 1.0", &[Group::Basic], &speeds);
    print_mean("with geometry and tessellation", &[Group::Basic, Group::Stages], &speeds);
    print_mean("that are composite", &[Group::Composite], &speeds);
    print_mean("of single kinds of work", &[Group::Kinds], &speeds);
    if let Some(file) = &settings.chart {
        let bars: Vec<_> = speeds.iter().filter_map(|&(scene, speed)| Some((scene.name, speed?))).collect();
        std::fs::write(file, chart::draw(&bars))?;
    }
    Ok(all_right)
}

/// A scene with no speed leaves no mean, so that a wrong picture can never raise it.
fn print_mean(what: &str, groups: &[Group], speeds: &[(&Scene, Option<f64>)]) {
    let speeds = speeds.iter().filter(|(scene, _)| groups.contains(&scene.group)).map(|&(_, speed)| speed);
    let speeds: Vec<f64> = speeds.collect::<Option<_>>().unwrap_or_default();
    if let Some(least) = speeds.iter().copied().min_by(f64::total_cmp) {
        let mean = (speeds.iter().map(|speed| speed.ln()).sum::<f64>() / speeds.len() as f64).exp();
        println!("  {} scenes {what}: geometric mean {mean:.2}x, least {least:.2}x", speeds.len());
    }
}

fn take_turns(scene: &Scene, drivers: &[&Driver], settings: &Settings) -> Result<Vec<Score>> {
    let mut scores = vec![Score::default(); drivers.len()];
    let mut reference: Option<Output> = None;
    let mut judge = 0;
    for round in 0..settings.rounds {
        for (turn, (driver, score)) in drivers.iter().zip(&mut scores).enumerate() {
            if score.disqualified {
                continue;
            }
            let measurement = match driver.measure(scene, settings) {
                Ok(Some(turn)) => {
                    score.megabytes = score.megabytes.max(turn.megabytes);
                    turn.measurement
                }
                Ok(None) => {
                    (score.unsupported, score.disqualified) = (true, true);
                    judge += usize::from(turn == judge);
                    continue;
                }
                Err(error) => {
                    (score.note, score.disqualified) = (Some(format!("FAILED, {error}")), true);
                    continue;
                }
            };
            score.rounds.push(measurement.milliseconds);
            if round == 0 {
                measurement.output.save(settings, scene, driver)?;
            }
            let verdict = match &reference {
                _ if turn == judge => {
                    reference = Some(measurement.output);
                    continue;
                }
                Some(reference) => scene.check.compare(&measurement.output, reference),
                None => Err("no reference".into()),
            };
            score.disqualified = verdict.is_err();
            score.note = Some(verdict.unwrap_or_else(|difference| format!("WRONG, {difference}")));
        }
    }
    Ok(scores)
}

fn print_row(scene: &Scene, drivers: &[&Driver], scores: &[Score], speed: Option<f64>) {
    let cell = |score: &Score| match score.time() {
        Some(time) => format!(" {time:>8.1} {:>5}", format!("({:.0})", score.megabytes)),
        None => format!(" {:>14}", if score.unsupported { "none" } else { "-" }),
    };
    let times: String = scores.iter().map(cell).collect();
    let speed = speed.map_or("-".into(), |speed| format!("{speed:.2}x"));
    let note =
        |(driver, score): (&&Driver, &Score)| Some(format!("{}: {}", driver.name, score.note.as_ref()?));
    let notes: Vec<_> = drivers.iter().zip(scores).filter_map(note).collect();
    println!("{:<12}{times} {speed:>7}  {}", scene.name, notes.join("; "));
}
