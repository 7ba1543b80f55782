//! Prints regrow's speed as a ratio to its peers', for the cases whose names hold every FILTER.
//! A filter may list alternatives, with `|` between them.

use anyhow::{Context, Result, ensure};
use regrow::tuning::Kernel;
use regrow_peers::isal::Isal;
use regrow_peers::speed::{Arena, Case, Contest, SIZES, Work, cases};
use std::process::Command;
use std::time::{Duration, Instant};

const ROUNDS: usize = 21;
/// A case stops early, after at least `FEWEST_ROUNDS`, once it has taken `PATIENCE`.
const FEWEST_ROUNDS: usize = 5;
const PATIENCE: Duration = Duration::from_millis(150);
/// How long each side runs in a round, at least. Short turns expose both to the same noise.
const TURN: Duration = Duration::from_millis(2);
/// Marks the second run of this program, which adds the rows of the `avx2` kernel.
const AVX2_ROWS: &str = "--avx2-rows";

/// The lower quartile, the median and the upper quartile.
fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    [1, 2, 3].map(|quarter| values[values.len() * quarter / 4])
}

struct Outcome {
    /// regrow's speed and the peer's, with their unit.
    speeds: [String; 2],
    ratios: [f64; 3],
}

impl Outcome {
    fn measure(arena: &mut Arena, case: &Case, isal: &Isal) -> Result<Self> {
        let Contest { regrow, peer } = Contest::new(case, isal)?;
        let mut sides = [(regrow, 1), (peer, 1)];
        for (side, calls) in &mut sides {
            side.verify(arena)?;
            while side.time(arena, *calls)? < TURN {
                *calls *= 2;
            }
        }
        let (began, mut rounds) = (Instant::now(), Vec::new());
        for round in 0..ROUNDS {
            let mut speeds = [0.0; 2];
            for index in [round % 2, 1 - round % 2] {
                let (side, calls) = &mut sides[index];
                let seconds = side.time(arena, *calls)?.as_secs_f64();
                speeds[index] = side.credited_bytes as f64 * *calls as f64 / seconds;
            }
            rounds.push(speeds);
            if rounds.len() >= FEWEST_ROUNDS && began.elapsed() > PATIENCE {
                break;
            }
        }
        let speeds = [0, 1].map(|index| {
            let [_, speed, _] = quartiles(rounds.iter().map(|round| round[index]));
            if case.work == Work::PlainPlan {
                format!(
                    "{:.2} µs",
                    sides[index].0.credited_bytes as f64 / speed * 1e6
                )
            } else {
                format!("{:.1} GB/s", speed / 1e9)
            }
        });
        let ratios = quartiles(rounds.iter().map(|[ours, theirs]| ours / theirs));
        Ok(Self { speeds, ratios })
    }

    fn cell(&self, case: &Case) -> String {
        let [_, ratio, _] = self.ratios;
        let missed = case.target.is_some_and(|target| ratio < target);
        format!("{ratio:.2}{}", if missed { " ✗" } else { "" })
    }
}

fn target(case: &Case) -> String {
    case.target
        .map_or(String::new(), |target| format!("{target:.2}"))
}

fn row_head(case: &Case) -> String {
    format!(
        "| `{}{}` {} | {} | {} |",
        case.family,
        case.settings,
        case.task(),
        case.peer.name(),
        target(case)
    )
}

fn print_header(isal: &Isal, detail: bool) -> Result<()> {
    let [major, minor, patch] = isal.version.context("ISA-L gives no version")?;
    let klauspost = regrow_peers::speed::klauspost_version().unwrap_or("not built".into());
    println!("regrow with {}", regrow::Tuning::from_environment()?);
    println!(
        "ISA-L {major}.{minor}.{patch}, klauspost/reedsolomon {klauspost}. ✗ marks a missed target.\n"
    );
    if detail {
        println!(
            "| case | regrow | peer | ratio | quartiles | target |\n|---|--:|--:|--:|---|--:|"
        );
    } else {
        let sizes = SIZES.map(|(n, k)| format!(" ({n},{k}) |")).concat();
        println!(
            "| work | against | target |{sizes}\n|---|---|--:|{}",
            "---|".repeat(SIZES.len())
        );
    }
    Ok(())
}

fn print_rows(cases: &[Case], isal: &Isal, detail: bool) -> Result<()> {
    let mut arena = Arena::default();
    for row in cases.chunk_by(|left, right| row_head(left) == row_head(right)) {
        let mut cells = SIZES.map(|_| String::new());
        for case in row {
            let outcome =
                Outcome::measure(&mut arena, case, isal).with_context(|| case.to_string())?;
            let cell = outcome.cell(case);
            if detail {
                let ([ours, theirs], [low, _, high]) = (outcome.speeds, outcome.ratios);
                println!(
                    "| {case} | {ours} | {theirs} | {cell} | {low:.2}-{high:.2} | {} |",
                    target(case)
                );
            }
            let column = SIZES.iter().position(|&size| size == case.size);
            cells[column.context("the size has no column")?] = cell;
        }
        if !detail {
            println!("{} {} |", row_head(&row[0]), cells.join(" | "));
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [detail, avx2_rows] =
        ["--detail", AVX2_ROWS].map(|flag| arguments.iter().any(|word| word == flag));
    let mut filters = arguments.clone();
    filters.retain(|word| word != "--detail" && word != AVX2_ROWS);
    let mut chosen = cases();
    chosen.retain(|case| {
        case.has_peer()
            && filters.iter().all(|filter| {
                filter
                    .split('|')
                    .any(|words| case.to_string().contains(words))
            })
    });
    ensure!(
        !chosen.is_empty(),
        "usage: ratios [--detail] [FILTER]...\nno case matches {filters:?}; the cases are:\n{}",
        cases()
            .iter()
            .map(Case::to_string)
            .collect::<Vec<_>>()
            .join("\n")
    );
    if cfg!(debug_assertions) {
        eprintln!("warning: without --release, these figures understate regrow's speed");
    }

    let isal = Isal::recent()?;
    if avx2_rows {
        ensure!(
            regrow::Tuning::detect().kernel().name() == "avx2",
            "{AVX2_ROWS} needs REGROW_TUNING=kernel=avx2"
        );
        chosen.retain(|case| case.peer == regrow_peers::speed::Peer::IsalAvx2);
        return print_rows(&chosen, &isal, detail);
    }
    print_header(&isal, detail)?;
    let (here, elsewhere): (Vec<_>, Vec<_>) = chosen.into_iter().partition(Case::runs_here);
    print_rows(&here, &isal, detail)?;
    if elsewhere.is_empty() {
        return Ok(());
    }
    if Kernel::available().all(|kernel| kernel.name() != "avx2") {
        eprintln!("this processor has no AVX2, so the rows of that kernel are left out");
        return Ok(());
    }
    // A process chooses its kernel once.
    let status = Command::new(std::env::current_exe()?)
        .args(arguments)
        .arg(AVX2_ROWS)
        .env(
            "REGROW_TUNING",
            std::env::var("REGROW_TUNING").unwrap_or_default() + " kernel=avx2",
        )
        .status()?;
    ensure!(status.success(), "the run with the avx2 kernel failed");
    Ok(())
}
