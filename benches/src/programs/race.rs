//! Drivers take turns on each real program, and their times go into a table.

use super::launch::Launcher;
use super::{Family, Program, Selection};
use crate::child::Turn;
use crate::contest::{self, Contest, Summary};
use crate::scenes::median;
use crate::settings::Settings;
use crate::{Result, chart};

const NAME_WIDTH: usize = 19;

/// The label and the speed of each workload of one program.
type Speeds = Vec<(String, Option<f64>)>;

/// Prints the table. Returns whether the driver under test was right on every workload that ran.
pub fn run(settings: &Settings) -> Result<bool> {
    let Settings { rounds, frames, .. } = settings;
    println!(
        "Milliseconds for a frame, a run or a token: medians of {rounds} rounds of at least {frames}. \
         In brackets, the process's peak resident MiB so far.\n\
         Half floats, atomic sums and probabilities have wider limits than the one below."
    );
    contest::print_head("workload", NAME_WIDTH, settings);

    let (mut results, mut all_right) = (Vec::new(), true);
    for selection in &settings.programs {
        let Some(launcher) = Launcher::new(selection.program, settings)? else { continue };
        let contests = take_turns(selection, &launcher, settings)?;
        all_right &= contests.iter().all(|contest| contest.time().is_some());
        let speeds: Speeds = contests.iter().map(|contest| (contest.name.clone(), contest.speed())).collect();
        results.push((selection.program, speeds));
    }

    println!("\nSpeed over the fastest rival:");
    for (program, speeds) in &results {
        if let Some(summary) = summarize(speeds) {
            println!("  {}: {summary}", program.name);
        }
    }
    print_family("Compute", Family::Compute, &results);
    print_family("Graphics", Family::Graphics, &results);
    if let Some(file) = &settings.chart {
        let speeds = results.iter().flat_map(|(_, speeds)| speeds);
        let bars: Vec<_> = speeds.filter_map(|(label, speed)| Some((label.as_str(), (*speed)?))).collect();
        std::fs::write(file, chart::draw(&bars))?;
    }
    Ok(all_right)
}

/// Runs each program once, on the driver under test alone, so that a profile shows no other.
pub fn run_alone(settings: &Settings) -> Result<bool> {
    for Selection { program, workloads } in &settings.programs {
        let Some(launcher) = Launcher::new(program, settings)? else { continue };
        let names: Vec<_> = workloads.iter().map(|&(name, _)| name).collect();
        for (name, turn) in names.iter().zip(launcher.run(Some(&settings.driver), &names)?) {
            let label = program.label(name);
            match turn? {
                Some(Turn { measurement, .. }) => {
                    println!("{label:<NAME_WIDTH$} {:>9.2} ms", measurement.milliseconds);
                    measurement.output.save(settings, &label, &settings.driver)?;
                }
                None => println!("{label:<NAME_WIDTH$} {:>9}", "none"),
            }
        }
    }
    Ok(true)
}

/// Runs all rounds of one program, and prints its rows.
fn take_turns<'a>(
    selection: &Selection,
    launcher: &Launcher,
    settings: &'a Settings,
) -> Result<Vec<Contest<'a>>> {
    let Selection { program, workloads } = selection;
    let names: Vec<_> = workloads.iter().map(|&(name, _)| name).collect();
    let mut contests: Vec<_> =
        workloads.iter().map(|&(name, check)| Contest::new(program.label(name), check, settings)).collect();
    let mut native_turns: Vec<Vec<_>> = names.iter().map(|_| Vec::new()).collect();
    for _ in 0..settings.rounds {
        for (place, driver) in settings.drivers().into_iter().enumerate() {
            let open = names.iter().copied().zip(&mut contests).filter(|(_, contest)| contest.admits(place));
            let (names, contests): (Vec<_>, Vec<_>) = open.unzip();
            for (contest, turn) in contests.into_iter().zip(launcher.run(Some(driver), &names)?) {
                contest.record(place, turn)?;
            }
        }
        if program.family == Family::Language {
            for (turns, turn) in native_turns.iter_mut().zip(launcher.run(None, &names)?) {
                turns.push(turn);
            }
        }
    }
    for (contest, turns) in contests.iter().zip(native_turns) {
        contest.print(NAME_WIDTH);
        if !turns.is_empty() {
            let remark = native_share(contest, turns).unwrap_or_else(|error| error.to_string());
            println!("  its own CPU back end: {remark}");
        }
    }
    Ok(contests)
}

/// Describes the time of a program's own CPU back end, which is checked as a rival is but does not count as one.
fn native_share(contest: &Contest, turns: Vec<Result<Option<Turn>>>) -> Result<String> {
    let mut times = Vec::new();
    for turn in turns {
        let Turn { measurement, .. } = turn.map_err(|error| format!("FAILED, {error}"))?.ok_or("none")?;
        contest.verdict(&measurement.output).map_err(|difference| format!("WRONG, {difference}"))?;
        times.push(measurement.milliseconds);
    }
    let native = median(times);
    let share = contest.time().map(|time| format!(", and the driver has {:.2} of that speed", native / time));
    Ok(format!("{native:.2} ms{}", share.unwrap_or_default()))
}

fn summarize(speeds: &Speeds) -> Option<Summary> {
    Summary::of(speeds.iter().map(|&(_, speed)| speed))
}

/// Each program has the same weight in the mean, however many workloads it has. The least is a workload's.
fn print_family(title: &str, family: Family, results: &[(&Program, Speeds)]) {
    let members = results.iter().filter(|(program, _)| program.family == family);
    let (names, summaries): (Vec<_>, Vec<_>) =
        members.map(|(program, speeds)| (program.name, summarize(speeds))).unzip();
    let over = |figure: fn(Summary) -> f64| Summary::of(summaries.iter().map(|summary| summary.map(figure)));
    if let Some((means, leasts)) = over(|summary| summary.mean).zip(over(|summary| summary.least)) {
        println!("  {title} ({}): {}", names.join(", "), Summary { mean: means.mean, least: leasts.least });
    }
}
