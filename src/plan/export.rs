//! Plans as bytes. `docs/formats.md` gives the layout.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::{Cost, NewNode, PlanBody, Sites, Widening};
use crate::base::memory::{Vec, joined, shared};
use crate::base::wire::{Reader, put, require};
use crate::base::{Error, MAX_SHARDS, Result, Strategy};
use crate::codes::{Joint, Payload, Shape};
use crate::program::{Layout, PACKED_SHARD_ROWS, Program, SubChunks};

const MAGIC: [u8; 8] = *b"RGRWPLAN";
/// Version 2 adds a read alignment, version 3 kept payloads, and version 4 a medium and sites. A plan
/// takes the lowest that holds it.
const VERSION: u32 = 4;
const MAX_BYTES: u64 = 64 << 20;
const MAX_SUB_CHUNKS: usize = 1 << 29;

fn check_size(bytes: &[u8]) -> Result<()> {
    Error::check_limit("bytes in an exported plan", bytes.len() as u64, MAX_BYTES)
}

impl PlanBody {
    /// The whole plan, or only what one site needs.
    pub(crate) fn export(&self, part: Option<u32>) -> Result<Vec<u8>> {
        let Widening {
            alignment,
            gap_bytes,
        } = self.widening;
        let of_part = part.map(|site| Vec::from_iter(self.helpers_at(site).map(|it| it.1.clone())));
        let [kept, due, plain] = match &of_part {
            Some(due) => [&[], &due[..], &[]],
            None => [&self.kept[..], &self.due, &self.plain],
        };
        let has_joint = kept.iter().any(|payload| payload.joint().is_some());
        let version: u32 = match kept {
            _ if gap_bytes > 0 || self.sites.is_some() || has_joint => 4,
            [] => 1 + u32::from(alignment > 1),
            _ => 3,
        };
        let mut bytes = joined([&MAGIC[..], &version.to_le_bytes(), &self.id.to_le_bytes()]);
        let out = &mut bytes;
        if version > 1 {
            out.extend(alignment.to_le_bytes());
        }
        if version > 3 {
            put(out, gap_bytes);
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
        for payloads in [kept, due, plain]
            .into_iter()
            .skip(usize::from(version < 3))
        {
            put(out, payloads.len());
            (0..payloads.len()).for_each(|at| payloads[at].write(&payloads[..at], out));
        }
        put(out, self.costs.len());
        out.extend(
            self.costs
                .iter()
                .flat_map(|cost| cost.prices())
                .flat_map(f64::to_le_bytes),
        );
        if version > 3 {
            put(out, self.sites.is_some());
        }
        if let Some(sites) = &self.sites {
            sites
                .of
                .iter()
                .chain([&sites.at])
                .for_each(|&site| put(out, site));
            put(out, sites.combine);
            sites.least.iter().for_each(|&number| put(out, number));
        }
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
        let mut widening = Widening::default();
        if version > 1 {
            widening.alignment = u64::from_le_bytes(reader.bytes()?);
            require(
                widening.alignment > 1 || version > 2,
                "its read alignment is below 2",
            )?;
        }
        if version > 3 {
            widening.gap_bytes = reader.number(usize::MAX, "a number is too large")? as u64;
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
            kept = read_list(reader, shape, version)?;
            let is_of_survivor = |payload: &Payload| !lost.contains(&payload.shard);
            require(
                (version > 3 || !kept.is_empty()) && kept.iter().all(is_of_survivor),
                "it keeps no payload, or one of a lost shard",
            )?;
        }
        let [due, plain] = [
            read_list(reader, shape, version)?,
            read_list(reader, shape, version)?,
        ];
        let is_ordered = |list: &[Payload]| list.is_sorted_by(|a, b| a.shard < b.shard);
        require(
            is_ordered(&due) && is_ordered(&plain),
            "its helpers are out of order",
        )?;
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
        let sites = (version > 3 && reader.flag()?)
            .then(|| read_sites(reader, shape))
            .transpose()?;
        let is_with_its_joint = |payload: &Payload| {
            let members = payload.joint().map_or(&[][..], |joint| &joint.members);
            members.iter().all(|member| {
                let is_near = |sites: &Sites| sites.are_together(member.shard, payload.shard);
                let is_it = |it: &Payload| it.shard == member.shard && it.is_joined_to(payload);
                sites.as_ref().is_some_and(is_near) && due.iter().any(is_it)
            })
        };
        require(
            due.iter().all(is_with_its_joint),
            "a site's program takes a shard that is not one of its helpers",
        )?;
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
            widening,
            sites,
            new_node: None,
        };
        if reader.flag()? {
            plan.new_node = Some(shared(plan.read_new_node(reader)?));
        }
        let is_checked = |node: &NewNode| node.check.is_some();
        require(
            plan.kept.is_empty()
                || plan
                    .new_node
                    .as_deref()
                    .is_some_and(|node| !is_checked(node)),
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

fn read_sites(reader: &mut Reader, shape: Shape) -> Result<Sites> {
    let number =
        |reader: &mut Reader| Ok(reader.number(usize::MAX, "a number is too large")? as u32);
    let sites = Sites {
        of: (0..shape.shards())
            .map(|_| number(reader))
            .collect::<Result<_>>()?,
        at: number(reader)?,
        combine: reader.flag()?,
        least: [number(reader)?, number(reader)?],
    };
    require(sites.least[1] > 0, "its bound on traffic is no number").map(|()| sites)
}

/// A shard, and what it reads.
fn read_stored(reader: &mut Reader, shape: Shape) -> Result<Payload> {
    let shard = reader.index(shape.shards(), "a shard does not exist")?;
    Ok(Payload::new(
        shard,
        SubChunks::read(reader, shape.sub_chunks)?,
        None,
    ))
}

/// A program from what these shards read to so many payloads, each of at most `most` plain rows.
fn read_program(
    reader: &mut Reader,
    inputs: &[Payload],
    outputs: usize,
    most: usize,
) -> Result<Program> {
    let program = Program::read(reader)?;
    let (layout, rows) = (program.layout(), program.input_rows());
    let takes =
        |(&rows, input): (&u32, &Payload)| holds(layout, rows, |width| input.read_bytes(width));
    let is_short = |&rows: &u32| layout == Layout::Packed || rows as usize <= most;
    let fits = (rows.len(), program.output_rows().len()) == (inputs.len(), outputs)
        && rows.iter().zip(inputs).all(takes)
        && program.output_rows().iter().all(is_short);
    require(fits, "a helper's program does not fit what it reads").map(|()| program)
}

fn read_joint(reader: &mut Reader, shape: Shape) -> Result<Joint> {
    let mut senders = Vec::new();
    let members = reader.list(shape.shards(), |reader| {
        let member = read_stored(reader, shape)?;
        senders.extend(reader.flag()?.then_some(member.shard));
        Ok(member)
    })?;
    require(
        members.is_sorted_by(|a, b| a.shard < b.shard)
            && !senders.is_empty()
            && members.len() + senders.len() <= MAX_SHARDS,
        "a site's program has its shards out of order, too many, or no payload",
    )?;
    // A sum of several lost shards can be one payload, unless its rows are taken as bits.
    let most = if shape.sub_chunks == 1 {
        1
    } else {
        shape.parity * shape.sub_chunks
    };
    Ok(Joint {
        program: read_program(reader, &members, senders.len(), most)?,
        members,
        senders,
    })
}

fn read_list(reader: &mut Reader, shape: Shape, version: u32) -> Result<Vec<Payload>> {
    const NOT_JOINED: &str = "a helper is not among the shards of its site's program";
    let mut payloads = Vec::<Payload>::new();
    reader.list(MAX_SHARDS, |reader| {
        let stored = read_stored(reader, shape)?;
        let joined = |joint: Option<&Arc<Joint>>| {
            let joint = joint.filter(|joint| joint.members.contains(&stored));
            joint
                .map(|it| stored.within(it))
                .ok_or(Error::BadPlan { reason: NOT_JOINED })
        };
        let last_kind = if version > 3 { 3 } else { 1 };
        let payload = match reader.number(last_kind, "a payload's kind is unknown")? {
            0 => stored,
            1 => {
                let program =
                    read_program(reader, std::slice::from_ref(&stored), 1, shape.sub_chunks)?;
                Payload::new(stored.shard, stored.reads, Some(program))
            }
            2 => joined(Some(&shared(read_joint(reader, shape)?)))?,
            _ => joined(payloads[reader.index(payloads.len(), NOT_JOINED)?].joint())?,
        };
        payloads.push(payload);
        Ok(())
    })?;
    Ok(payloads)
}
