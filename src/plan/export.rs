//! Plans as bytes. `docs/formats.md` gives the layout.

use xxhash_rust::xxh3::xxh3_64;

use super::{Cost, NewNode, PlanBody};
use crate::base::memory::{Vec, joined};
use crate::base::wire::{Reader, put, require};
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Payload, Shape};
use crate::program::{Layout, PACKED_SHARD_ROWS, Program, SubChunks};

const MAGIC: [u8; 8] = *b"RGRWPLAN";
/// Version 2 adds a read alignment, and version 3 kept payloads. A plan takes the lowest that holds it.
const VERSION: u32 = 3;
const MAX_BYTES: u64 = 64 << 20;
const MAX_SUB_CHUNKS: usize = 1 << 29;

fn check_size(bytes: &[u8]) -> Result<()> {
    Error::check_limit("bytes in an exported plan", bytes.len() as u64, MAX_BYTES)
}

impl PlanBody {
    /// The whole plan, or only what one helper needs.
    pub(crate) fn export(&self, part: Option<&Payload>) -> Result<Vec<u8>> {
        let is_aligned = self.read_alignment > 1;
        let is_amended = part.is_none() && !self.kept.is_empty();
        let version: u32 = if is_amended {
            3
        } else {
            1 + u32::from(is_aligned)
        };
        let mut bytes = joined([&MAGIC[..], &version.to_le_bytes(), &self.id.to_le_bytes()]);
        let out = &mut bytes;
        if version > 1 {
            out.extend(self.read_alignment.to_le_bytes());
        }
        let Shape {
            data,
            parity,
            sub_chunks,
        } = self.shape;
        let numbers = [
            self.strategy as usize,
            data,
            parity,
            sub_chunks,
            self.available,
            self.lost.len(),
        ];
        numbers
            .iter()
            .chain(&self.lost)
            .for_each(|&number| put(out, number));
        self.rebuilt.write(out);
        let lists = part.map_or([&self.due[..], &self.plain], |payload| {
            [std::slice::from_ref(payload), &[]]
        });
        let kept = is_amended.then_some(&self.kept[..]);
        for payloads in kept.into_iter().chain(lists) {
            put(out, payloads.len());
            payloads.iter().for_each(|payload| payload.write(out));
        }
        put(out, self.costs.len());
        out.extend(
            self.costs
                .iter()
                .flat_map(|cost| cost.prices())
                .flat_map(f64::to_le_bytes),
        );
        let new_node = self.new_node.as_ref().filter(|_| part.is_none());
        put(out, new_node.is_some());
        if let Some(new_node) = new_node {
            out.extend(new_node.sum_id(self.id)?.to_le_bytes());
            new_node.rebuild.write(out);
            put(out, new_node.check.is_some());
            new_node.check.iter().for_each(|check| check.write(out));
        }
        out.extend(xxh3_64(out).to_le_bytes());
        check_size(out)?;
        Ok(bytes)
    }

    pub(crate) fn import(bytes: &[u8]) -> Result<Self> {
        check_size(bytes)?;
        require(bytes.starts_with(&MAGIC), "it does not start with RGRWPLAN")?;
        let (body, checksum) = bytes.split_last_chunk().ok_or(Error::BadPlan {
            reason: "it is cut short",
        })?;
        require(
            xxh3_64(body) == u64::from_le_bytes(*checksum),
            "its checksum is wrong, so it is damaged or cut short",
        )?;
        let reader = &mut Reader(body);
        let (_, version) = (reader.bytes::<8>()?, u32::from_le_bytes(reader.bytes()?));
        if !(1..=VERSION).contains(&version) {
            return Err(Error::UnknownVersion {
                version,
                latest: VERSION,
            });
        }
        let id = u64::from_le_bytes(reader.bytes()?);
        let mut read_alignment = 0;
        if version > 1 {
            read_alignment = u64::from_le_bytes(reader.bytes()?);
            require(
                read_alignment > 1 || version > 2,
                "its read alignment is below 2",
            )?;
        }
        let strategy =
            Strategy::from_number(reader.number(usize::MAX, "a number is too large")? as u32);
        let strategy = strategy.ok_or(Error::BadPlan {
            reason: "its strategy is unknown",
        })?;
        let data = reader.number(MAX_SHARDS, "it has too many shards")?;
        let parity = reader.number(MAX_SHARDS - data, "it has too many shards")?;
        let sub_chunks = reader.number(MAX_SUB_CHUNKS, "it has too many sub-chunks")?;
        require(data > 0 && sub_chunks > 0, "its code is empty")?;
        let shape = Shape {
            data,
            parity,
            sub_chunks,
        };
        let available = reader.number(shape.shards(), "it has too many shards")?;
        let lost = reader.list(parity, |reader| {
            reader.index(shape.shards(), "a shard does not exist")
        })?;
        let rebuilt = SubChunks::read(reader, sub_chunks)?;
        let mut kept = Vec::new();
        if version > 2 {
            kept = reader.list(MAX_SHARDS, |reader| read_payload(reader, shape))?;
            let is_of_survivor = |payload: &Payload| !lost.contains(&payload.shard);
            require(
                !kept.is_empty() && kept.iter().all(is_of_survivor),
                "it keeps no payload, or one of a lost shard",
            )?;
        }
        let (due, plain) = (read_payloads(reader, shape)?, read_payloads(reader, shape)?);
        require(
            kept.len() + due.len() + lost.len() <= MAX_SHARDS,
            "it has too many payloads",
        )?;
        let mut shards: Vec<usize> = due
            .iter()
            .map(|payload| payload.shard)
            .chain(lost.iter().copied())
            .collect();
        shards.sort_unstable();
        require(shards.is_sorted_by(|a, b| a < b), "a shard is named twice")?;
        let costs = reader.list(shape.shards(), |reader| {
            let mut price = || reader.bytes().map(f64::from_le_bytes);
            let cost = Cost {
                per_byte_sent: price()?,
                per_byte_read: price()?,
                per_seek: price()?,
            };
            require(cost.is_valid(), "a cost is negative or not finite").map(|()| cost)
        })?;
        let mut plan = Self {
            id,
            strategy,
            shape,
            lost,
            rebuilt,
            kept,
            due,
            plain,
            available,
            costs,
            read_alignment,
            new_node: None,
        };
        if reader.flag()? {
            plan.new_node = Some(plan.read_new_node(reader)?);
        }
        let is_checked = |node: &NewNode| node.check.is_some();
        require(
            plan.kept.is_empty() || plan.new_node.as_ref().is_some_and(|node| !is_checked(node)),
            "it keeps payloads, but has a check or no rebuild",
        )?;
        require(reader.0.is_empty(), "it has bytes left over")?;
        Ok(plan)
    }

    fn read_new_node(&self, reader: &mut Reader) -> Result<NewNode> {
        let sum_id = u64::from_le_bytes(reader.bytes()?);
        let rebuild = Program::read(reader)?;
        let check = reader.flag()?.then(|| Program::read(reader)).transpose()?;
        let takes_payloads = |program: &Program| {
            let fits = |(&rows, payload): (&u32, &Payload)| {
                holds(program.layout(), rows, |width| payload.send_bytes(width))
            };
            program.input_rows().len() == self.payloads().count()
                && program.input_rows().iter().zip(self.payloads()).all(fits)
        };
        let is_lost_shard =
            |&rows: &u32| holds(rebuild.layout(), rows, |width| self.rebuilt.len() * width);
        let gives_lost = rebuild.output_rows().len() == self.lost.len()
            && rebuild.output_rows().iter().all(is_lost_shard);
        let is_check = |check: &Program| takes_payloads(check) && check.is_watched();
        require(
            takes_payloads(&rebuild) && gives_lost && check.iter().all(is_check),
            "its programs do not fit its payloads",
        )?;
        Ok(NewNode {
            sum_id: once_cell::race::OnceBox::with_value(crate::base::memory::boxed(sum_id)),
            ..NewNode::new(self.shape, self.strategy, rebuild, check)?
        })
    }
}

/// Whether a buffer of a program has the given length at every width. Two widths settle it.
fn holds(layout: Layout, rows: u32, bytes: impl Fn(u64) -> u64) -> bool {
    [1, u64::from(PACKED_SHARD_ROWS)]
        .into_iter()
        .all(|width| layout.bytes(rows, width) == bytes(width))
}

fn read_payload(reader: &mut Reader, shape: Shape) -> Result<Payload> {
    let shard = reader.index(shape.shards(), "a shard does not exist")?;
    let reads = SubChunks::read(reader, shape.sub_chunks)?;
    let program = reader.flag()?.then(|| Program::read(reader)).transpose()?;
    let fits = |program: &Program| match (program.input_rows(), program.output_rows()) {
        (&[read], &[sent]) => {
            let most = if program.layout() == Layout::Packed {
                PACKED_SHARD_ROWS
            } else {
                shape.sub_chunks as u32
            };
            holds(program.layout(), read, |width| reads.len() * width) && sent <= most
        }
        _ => false,
    };
    require(
        program.iter().all(fits),
        "a helper's program does not fit what it reads",
    )?;
    Ok(Payload::new(shard, reads, program))
}

fn read_payloads(reader: &mut Reader, shape: Shape) -> Result<Vec<Payload>> {
    let payloads = reader.list(shape.shards(), |reader| read_payload(reader, shape))?;
    require(
        payloads.is_sorted_by(|a, b| a.shard < b.shard),
        "its helpers are out of order",
    )?;
    Ok(payloads)
}
