//! One driver against itself: with ten times the work, and with a second thread.

use crate::Result;
use crate::child::Driver;
use crate::scenes::{GROWTH, SCENES, median};
use crate::settings::Settings;

const TENFOLD: [[&str; 2]; 4] = [
    ["10m-triangles", "1m-triangles"],
    ["200k-draws", "20k-draws"],
    ["1k-lines", "100-lines"],
    ["10k-lines", "1k-lines"],
];
const THREADED: [&str; 3] = ["game", "mesh", "draws"];

pub fn run(settings: &Settings) -> Result<()> {
    let Settings { driver, rounds, frames, .. } = settings;
    println!(
        "Milliseconds: medians of {rounds} rounds of {frames} frames. In brackets, peak resident MiB.\n"
    );
    for [more, less] in TENFOLD {
        compare(&format!("{more} over {less}"), [(more, driver), (less, driver)], settings)?;
    }
    let [one, two] =
        ["1", "2"].map(|count| Driver { environment: vec![("LAPILLI_THREADS", count)], ..driver.clone() });
    for name in THREADED {
        compare(&format!("{name}, one thread over two"), [(name, &one), (name, &two)], settings)?;
    }
    Ok(())
}

/// The two take turns, and the ratio is the median of those of the rounds.
fn compare(label: &str, sides: [(&str, &Driver); 2], settings: &Settings) -> Result<()> {
    let (mut times, mut megabytes) = ([Vec::new(), Vec::new()], [0f64; 2]);
    for side in (0..settings.rounds).flat_map(|_| 0..2) {
        let (name, driver) = sides[side];
        let scene = SCENES.iter().chain(GROWTH).find(|scene| scene.name == name).ok_or("no such scene")?;
        let turn = driver.measure(scene, settings)?.ok_or("the driver lacks a feature")?;
        times[side].push(turn.measurement.milliseconds);
        megabytes[side] = megabytes[side].max(turn.megabytes);
    }
    let ratio = median(times[0].iter().zip(&times[1]).map(|(first, second)| first / second).collect());
    let cell = |side: usize| {
        format!("{:>8.1} {:>5}", median(times[side].clone()), format!("({:.0})", megabytes[side]))
    };
    println!("{label:<32}{} {} {ratio:>6.2}x", cell(0), cell(1));
    Ok(())
}
