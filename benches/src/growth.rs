//! One driver against itself: with ten times the work, with a second thread, and with another way to ask for the same work.

use crate::Result;
use crate::child::Driver;
use crate::scenes::{PAIRED, SCENES, median};
use crate::settings::Settings;

const TENFOLD: [[&str; 2]; 4] = [
    ["10m-triangles", "1m-triangles"],
    ["200k-draws", "20k-draws"],
    ["1k-lines", "100-lines"],
    ["10k-lines", "1k-lines"],
];
const THREADED: [&str; 3] = ["game", "mesh", "draws"];
/// The two scenes of each pair draw the same picture.
const SAME_WORK: [[&str; 2]; 3] =
    [["generated", "draws"], ["heaps-small", "sets-small"], ["heaps-large", "sets-large"]];

fn print_heading(Settings { rounds, frames, .. }: &Settings) {
    println!(
        "Milliseconds: medians of {rounds} rounds of {frames} frames. In brackets, peak resident MiB.\n"
    );
}

/// Returns whether the scenes of each pair gave the same bytes.
pub fn overheads(settings: &Settings) -> Result<bool> {
    print_heading(settings);
    let mut all_same = true;
    for [newer, older] in SAME_WORK {
        if !compare(
            &format!("{newer} over {older}"),
            [newer, older].map(|name| (name, &settings.driver)),
            settings,
        )? {
            println!("{newer} and {older} draw different pictures");
            all_same = false;
        }
    }
    Ok(all_same)
}

pub fn run(settings: &Settings) -> Result<()> {
    let driver = &settings.driver;
    print_heading(settings);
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

/// The two take turns, and the ratio is the median of those of the rounds. Returns whether their results were the same.
fn compare(label: &str, sides: [(&str, &Driver); 2], settings: &Settings) -> Result<bool> {
    let (mut times, mut megabytes, mut outputs) = ([Vec::new(), Vec::new()], [0f64; 2], [None, None]);
    for side in (0..settings.rounds).flat_map(|_| 0..2) {
        let (name, driver) = sides[side];
        let scene = SCENES.iter().chain(PAIRED).find(|scene| scene.name == name).ok_or("no such scene")?;
        let turn = driver.measure(scene, settings)?.ok_or("the driver lacks a feature")?;
        times[side].push(turn.measurement.milliseconds);
        megabytes[side] = megabytes[side].max(turn.megabytes);
        outputs[side] = Some(turn.measurement.output);
    }
    let ratio = median(times[0].iter().zip(&times[1]).map(|(first, second)| first / second).collect());
    let cell = |side: usize| {
        format!("{:>8.1} {:>5}", median(times[side].clone()), format!("({:.0})", megabytes[side]))
    };
    println!("{label:<32}{} {} {ratio:>6.2}x", cell(0), cell(1));
    Ok(outputs[0] == outputs[1])
}
