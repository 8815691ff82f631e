//! The scores of all drivers on one piece of work, and their row of the table.

use crate::child::{Driver, Turn};
use crate::compare::Check;
use crate::scenes::{Output, median};
use crate::settings::Settings;
use crate::{Result, compare};

/// How one driver did on one piece of work.
#[derive(Clone, Default)]
struct Score {
    rounds: Vec<f64>,
    megabytes: f64,
    /// How its result differs from the reference, or why it has none.
    note: Option<String>,
    disqualified: bool,
    /// It lacks a feature that the work needs.
    unsupported: bool,
}

impl Score {
    fn time(&self) -> Option<f64> {
        (!self.disqualified).then(|| median(self.rounds.clone()))
    }
}

/// A contest collects the turns that drivers take. A driver is known by its place in [`Settings::drivers`].
pub struct Contest<'a> {
    pub name: String,
    check: Check,
    settings: &'a Settings,
    scores: Vec<Score>,
    /// The place of the driver whose result is the reference: the first that can do the work.
    judge: usize,
    reference: Option<Output>,
}

impl<'a> Contest<'a> {
    pub fn new(name: String, check: Check, settings: &'a Settings) -> Self {
        let scores = vec![Score::default(); settings.drivers().len()];
        Self { name, check, settings, scores, judge: 0, reference: None }
    }

    /// Whether the driver has been right so far. One that has not takes no more turns.
    pub fn admits(&self, place: usize) -> bool {
        !self.scores[place].disqualified
    }

    /// Scores one turn, which has no result if the driver lacks what the work needs.
    pub fn record(&mut self, place: usize, turn: Result<Option<Turn>>) -> Result<()> {
        let Turn { measurement, megabytes } = match turn {
            Ok(Some(turn)) => turn,
            Ok(None) => {
                (self.scores[place].unsupported, self.scores[place].disqualified) = (true, true);
                self.judge += usize::from(place == self.judge);
                return Ok(());
            }
            Err(error) => {
                let score = &mut self.scores[place];
                (score.note, score.disqualified) = (Some(format!("FAILED, {error}")), true);
                // Another rival may take over, but a failure never leaves the driver to judge itself.
                self.judge += usize::from(place == self.judge && place + 1 < self.settings.rivals.len());
                return Ok(());
            }
        };
        let verdict = (place != self.judge).then(|| self.verdict(&measurement.output));
        let score = &mut self.scores[place];
        if score.rounds.is_empty() {
            measurement.output.save(self.settings, &self.name, self.settings.drivers()[place])?;
        }
        score.rounds.push(measurement.milliseconds);
        score.megabytes = score.megabytes.max(megabytes);
        match verdict {
            Some(verdict) => {
                score.disqualified = verdict.is_err();
                score.note = Some(verdict.unwrap_or_else(|difference| format!("WRONG, {difference}")));
            }
            None => self.reference = Some(measurement.output),
        }
        Ok(())
    }

    /// Describes how a result differs from the reference, as an error if it is wrong.
    pub fn verdict(&self, output: &Output) -> std::result::Result<String, String> {
        self.check.compare(output, self.reference.as_ref().ok_or("no reference")?)
    }

    /// The time of the driver under test, if it was right in every round.
    pub fn time(&self) -> Option<f64> {
        self.scores.last()?.time()
    }

    /// The speed of the driver under test over the fastest rival that was right.
    pub fn speed(&self) -> Option<f64> {
        let rivals = &self.scores[..self.settings.rivals.len()];
        Some(rivals.iter().filter_map(Score::time).min_by(f64::total_cmp)? / self.time()?)
    }

    /// Prints the row, with the name in a column of `width` characters.
    pub fn print(&self, width: usize) {
        let cell = |score: &Score| match score.time() {
            Some(time) => {
                let decimals = if time < 10.0 { 2 } else { 1 };
                format!(" {time:>8.decimals$} {:>5}", format!("({:.0})", score.megabytes))
            }
            None => format!(" {:>14}", if score.unsupported { "none" } else { "-" }),
        };
        let times: String = self.scores.iter().map(cell).collect();
        let speed = self.speed().map_or("-".into(), |speed| format!("{speed:.2}x"));
        let note =
            |(driver, score): (&Driver, &Score)| Some(format!("{}: {}", driver.name, score.note.as_ref()?));
        let notes: Vec<_> = self.settings.drivers().into_iter().zip(&self.scores).filter_map(note).collect();
        println!("{:<width$}{times} {speed:>7}  {}", self.name, notes.join("; "));
    }
}

/// Prints how results are checked, and the head of a table whose first column has this title and width.
pub fn print_head(title: &str, width: usize, settings: &Settings) {
    match settings.rivals.first() {
        Some(rival) => println!("The reference is {}. {}\n", rival.name, compare::tolerance()),
        None => println!("No rival was named, so nothing checks the results.\n"),
    }
    let names: String = settings.drivers().iter().map(|driver| format!(" {:>14}", driver.name)).collect();
    println!("{title:<width$}{names} {:>7}  difference from the reference", "speed");
}

/// The geometric mean and the least of some speeds.
#[derive(Clone, Copy)]
pub struct Summary {
    pub mean: f64,
    pub least: f64,
}

impl Summary {
    /// One missing speed leaves no summary, so that a wrong result can never raise the mean.
    pub fn of(speeds: impl IntoIterator<Item = Option<f64>>) -> Option<Self> {
        let speeds: Vec<f64> = speeds.into_iter().collect::<Option<_>>()?;
        let least = speeds.iter().copied().min_by(f64::total_cmp)?;
        let mean = (speeds.iter().map(|speed| speed.ln()).sum::<f64>() / speeds.len() as f64).exp();
        Some(Self { mean, least })
    }
}

impl std::fmt::Display for Summary {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "geometric mean {:.2}x, least {:.2}x", self.mean, self.least)
    }
}

#[cfg(test)]
mod tests {
    use super::{Check, Contest, Output, Settings, Summary, Turn};
    use crate::scenes::Measurement;

    /// Runs one round of two rivals and the driver. Each gives a time and a number, or fails.
    fn speed(turns: [Option<(f64, f32)>; 3]) -> Option<f64> {
        let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/../icd.json");
        let arguments = ["--no-lavapipe", manifest, manifest].map(Into::into).to_vec();
        let settings = Settings::parse(pico_args::Arguments::from_vec(arguments)).unwrap();
        let mut contest = Contest::new("work".into(), Check::Numbers, &settings);
        for (place, turn) in turns.into_iter().enumerate() {
            let turn = turn.map(|(milliseconds, number)| {
                let output = Output { width: 0, words: vec![number.to_ne_bytes()] };
                Turn { measurement: Measurement { milliseconds, output }, megabytes: 1.0 }
            });
            contest.record(place, turn.map(Some).ok_or("it crashed".into())).unwrap();
        }
        contest.speed()
    }

    #[test]
    fn the_speed_is_over_the_fastest_rival_that_is_right() {
        assert_eq!(speed([Some((8.0, 1.0)), Some((4.0, 1.0)), Some((2.0, 1.0))]), Some(2.0));
        assert_eq!(speed([Some((8.0, 1.0)), Some((4.0, 7.0)), Some((2.0, 1.0))]), Some(4.0));
    }

    #[test]
    fn the_next_rival_judges_when_the_first_fails() {
        assert_eq!(speed([None, Some((4.0, 1.0)), Some((2.0, 1.0))]), Some(2.0));
        assert_eq!(speed([None, Some((4.0, 1.0)), Some((2.0, 7.0))]), None);
    }

    #[test]
    fn a_wrong_result_has_no_speed_and_leaves_no_mean() {
        let wrong = speed([Some((8.0, 1.0)), Some((4.0, 1.0)), Some((2.0, 7.0))]);
        assert!(Summary::of([Some(3.0), wrong]).is_none());
    }
}
