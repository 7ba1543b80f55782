//! Plans as bytes. `docs/formats.md` gives the layout.

use xxhash_rust::xxh3::xxh3_64;

use super::{Blueprint, Cost, NewNode};
use crate::codes::{Shape, Share, SubChunks};
use crate::program::{Layout, PACKED_SHARD_ROWS, Program};
use crate::wire::{Reader, put, require};
use crate::{Error, MAX_SHARDS, Result, Strategy, memory};

const MAGIC: [u8; 8] = *b"RGRWPLAN";
const VERSION: u32 = 1;
const MAX_BYTES: u64 = 64 << 20;
const MAX_SUB_CHUNKS: usize = 1 << 29;

/// Trace plans grow the most when they are read, but are never large.
fn memory_to_import(bytes: u64) -> u64 {
    40 * bytes + (160 * bytes).min(32 << 20)
}

fn check_size(bytes: &[u8]) -> Result<()> {
    Error::check_limit("bytes in an exported plan", bytes.len() as u64, MAX_BYTES)
}

impl Blueprint {
    /// The whole plan, or only what one helper needs.
    pub(crate) fn export(&self, part: Option<&Share>) -> Result<Vec<u8>> {
        let helpers = self
            .shares
            .iter()
            .filter_map(|share| share.program.as_ref());
        let programs = helpers.chain(self.new_node.iter().map(|new_node| &new_node.rebuild));
        memory::check(
            programs
                .map(|program| 4 * program.memory_bytes() as u64)
                .sum(),
        )?;
        let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes(), &self.id.to_le_bytes()].concat();
        let out = &mut bytes;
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
        let lists = part.map_or([&self.shares[..], &self.plain], |share| {
            [std::slice::from_ref(share), &[]]
        });
        for shares in lists {
            put(out, shares.len());
            shares.iter().for_each(|share| share.write(out));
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
            out.extend(new_node.sum_id(self.id).to_le_bytes());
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
        memory::check(memory_to_import(body.len() as u64))?;
        let reader = &mut Reader(body);
        let (_, version) = (reader.bytes::<8>()?, u32::from_le_bytes(reader.bytes()?));
        if version != VERSION {
            return Err(Error::UnknownVersion {
                version,
                latest: VERSION,
            });
        }
        let id = u64::from_le_bytes(reader.bytes()?);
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
        let (shares, plain) = (read_shares(reader, shape)?, read_shares(reader, shape)?);
        let mut shards: Vec<usize> = shares
            .iter()
            .map(|share| share.shard)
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
            shares,
            plain,
            available,
            costs,
            new_node: None,
        };
        if reader.flag()? {
            plan.new_node = Some(plan.read_new_node(reader)?);
        }
        require(reader.0.is_empty(), "it has bytes left over")?;
        Ok(plan)
    }

    fn read_new_node(&self, reader: &mut Reader) -> Result<NewNode> {
        let sum_id = u64::from_le_bytes(reader.bytes()?);
        let rebuild = Program::read(reader)?;
        let check = reader.flag()?.then(|| Program::read(reader)).transpose()?;
        let takes_payloads = |program: &Program| {
            let fits = |(&rows, share): (&u32, &Share)| {
                holds(program.layout(), rows, |width| share.send_bytes(width))
            };
            program.input_rows().len() == self.shares.len()
                && program.input_rows().iter().zip(&self.shares).all(fits)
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
            sum_id: sum_id.into(),
            ..NewNode::new(rebuild, check)
        })
    }
}

/// Whether a buffer of a program has the given length at every width. Two widths settle it.
fn holds(layout: Layout, rows: u32, bytes: impl Fn(u64) -> u64) -> bool {
    [1, u64::from(PACKED_SHARD_ROWS)]
        .into_iter()
        .all(|width| layout.bytes(rows, width) == bytes(width))
}

fn read_shares(reader: &mut Reader, shape: Shape) -> Result<Vec<Share>> {
    let shares = reader.list(shape.shards(), |reader| {
        let shard = reader.index(shape.shards(), "a shard does not exist")?;
        let reads = SubChunks::read(reader, shape.sub_chunks)?;
        let program = reader
            .flag()?
            .then(|| Program::read_for_helper(reader))
            .transpose()?;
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
        Ok(Share {
            shard,
            reads,
            program,
        })
    })?;
    require(
        shares.is_sorted_by(|a, b| a.shard < b.shard),
        "its helpers are out of order",
    )?;
    Ok(shares)
}
