//! Sites that run their part of the rebuild, and send its results in place of longer payloads.

use crate::base::MAX_SHARDS;
use crate::base::memory::{ToList, Vec};
use crate::codes::{Joint, Payload, Repair};
use crate::plan::problem::Problem;
use crate::program::{Builder, Layout, Program, Slot};

/// The repair with a sum from each site for which that is shorter, as its price assumed.
pub(in crate::plan) fn summed(problem: &Problem, repair: Repair) -> Repair {
    match combine(problem, &repair.payloads, &[&repair.rebuild]) {
        Some((payloads, mut rebuilds)) => Repair {
            strategy: repair.strategy,
            payloads,
            rebuild: rebuilds.remove(0),
        },
        None => repair,
    }
}

/// A site that sums.
struct Summing {
    /// The places of its helpers among the due payloads.
    places: Vec<usize>,
    /// How many of the outputs go into each payload.
    per_payload: usize,
}

/// The same for several rebuilds, which take the kept payloads and then these. No payload serves two
/// rebuilds, so that a check notices its damage. `None` if no site sums.
pub(super) fn combine(
    problem: &Problem,
    due: &[Payload],
    rebuilds: &[&Program],
) -> Option<(Vec<Payload>, Vec<Program>)> {
    let sites = problem
        .combining_sites()
        .filter(|_| rebuilds[0].layout() == Layout::Plain)?;
    let (kept, lost) = (problem.kept.len(), problem.loss.lost.len());
    let (rows, outputs) = (problem.output_rows() / lost, rebuilds.len() * lost);
    let mut summing = Vec::new();
    for shards in sites.foreign(due.iter().map(|payload| payload.shard)) {
        let places = Vec::from_iter((0..due.len()).filter(|&at| shards.contains(&due[at].shard)));
        let sent: usize = places.iter().map(|&at| due[at].row_count() as usize).sum();
        let per_payload = if places.len() >= outputs { 1 } else { lost };
        let senders = outputs / per_payload;
        if sent > outputs * rows
            && (senders..=MAX_SHARDS - senders).contains(&places.len())
            && places.iter().all(|&at| due[at].joint().is_none())
        {
            summing.push(Summing {
                places,
                per_payload,
            });
        }
    }
    summing.first()?;

    let mut payloads = due.to_list();
    for site in &summing {
        let joint = site.joint(kept, due, rebuilds);
        (site.places.iter().zip(joint.payloads())).for_each(|(&at, it)| payloads[at] = it);
    }
    let rebuild = |(number, old): (usize, &&Program)| {
        let input_rows = problem.kept.iter().chain(&payloads).map(Payload::row_count);
        let mut builder =
            Builder::new(Layout::Plain, input_rows, old.output_rows().iter().copied());
        let mut others = Vec::from_iter(builder.inputs().into_iter().map(Some));
        let places = summing.iter().flat_map(|site| &site.places);
        places.for_each(|at| others[kept + at] = None);
        let rest = others
            .iter()
            .any(Option::is_some)
            .then(|| builder.call_into_regions(old, &others));
        for (index, output) in builder.outputs().into_iter().enumerate() {
            let sum = |site: &Summing| {
                let (sender, row) = site.place_of(number * lost + index, rows);
                builder.input(kept + site.places[sender]).plus(row)
            };
            let terms = summing
                .iter()
                .map(sum)
                .chain(rest.as_ref().map(|it| it[index]));
            builder.add_rows(output, &Vec::from_iter(terms), rows as u32);
        }
        builder.finish()
    };
    let rebuilds = rebuilds.iter().enumerate().map(rebuild).collect();
    Some((payloads, rebuilds))
}

impl Summing {
    /// The payload that holds an output of so many rows, and its first row there.
    fn place_of(&self, output: usize, rows: usize) -> (usize, usize) {
        (output / self.per_payload, output % self.per_payload * rows)
    }

    fn joint(&self, kept: usize, due: &[Payload], rebuilds: &[&Program]) -> Joint {
        let members = Vec::from_iter(self.places.iter().map(|&at| due[at].as_stored()));
        let (lost, rows) = (
            rebuilds[0].output_rows().len(),
            rebuilds[0].output_rows()[0],
        );
        let senders = &members[..rebuilds.len() * lost / self.per_payload];
        let mut builder = Builder::new(
            Layout::Plain,
            members.iter().map(Payload::row_count),
            senders.iter().map(|_| self.per_payload as u32 * rows),
        );
        let mut inputs: Vec<Option<Slot>> = Vec::filled(None, kept + due.len());
        for (read, &at) in builder.inputs().into_iter().zip(&self.places) {
            let payload = due[at].clone().compiled();
            let computed = payload
                .program()
                .map(|it| builder.call_into_regions(it, &[Some(read)])[0]);
            inputs[kept + at] = computed.or(Some(read));
        }
        for (number, rebuild) in rebuilds.iter().enumerate() {
            let places = (0..lost).map(|index| self.place_of(number * lost + index, rows as usize));
            let outputs =
                Vec::from_iter(places.map(|(sender, row)| builder.output(sender).plus(row)));
            builder.call_without(rebuild, &inputs, &outputs);
        }
        Joint {
            senders: senders.iter().map(|it| it.shard).collect(),
            members,
            program: builder.finish(),
        }
    }
}
