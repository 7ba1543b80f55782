//! Byte maps in the forms that the kernels load, and matrices of them.

use super::MAX_OUTPUTS;
use crate::base::memory::Vec;
use crate::field::ByteMap;

/// One byte map, ready for every kernel.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(16))]
pub(super) struct MapEntry {
    /// The images of the sixteen low nibbles.
    pub low: [u8; 16],
    /// The images of the sixteen high nibbles.
    pub high: [u8; 16],
    /// GFNI's form: byte `7 - i` selects the input bits of output bit `i`.
    pub affine: u64,
    pub map: ByteMap,
}

impl MapEntry {
    const fn new(map: ByteMap) -> Self {
        let (mut low, mut high, mut nibble) = ([0; 16], [0; 16], 0);
        while nibble < 16 {
            low[nibble] = map.apply(nibble as u8);
            high[nibble] = map.apply((nibble as u8) << 4);
            nibble += 1;
        }
        let affine = u64::from_be_bytes(map.transposed().0);
        Self {
            low,
            high,
            affine,
            map,
        }
    }
}

pub(super) static SCALARS: [MapEntry; 256] = {
    let mut table = [MapEntry::new(ByteMap([0; 8])); 256];
    let mut factor = 1;
    while factor < 256 {
        table[factor] = MapEntry::new(ByteMap::scalar(factor as u8));
        factor += 1;
    }
    table
};

/// A byte map of a [`MapTable`], as its offset in bytes there, which spares the kernels a product.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub(crate) struct MapId(pub(super) u32);

impl MapId {
    pub(crate) const ZERO: Self = Self::scalar(0);
    pub(crate) const ONE: Self = Self::scalar(1);

    /// Multiplication by an element of GF(256), which is the same in every table.
    pub(crate) const fn scalar(factor: u8) -> Self {
        Self(factor as u32 * size_of::<MapEntry>() as u32)
    }

    /// Its place in its table, where the scalars come first.
    pub(crate) fn index(self) -> usize {
        self.0 as usize / size_of::<MapEntry>()
    }
}

/// A matrix of byte maps in a [`MapTable`], with at most [`MAX_OUTPUTS`] rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tile {
    start: u32,
    inputs: u32,
    /// If the first row is some identities followed by zeros, their number. That row is then an XOR.
    summed: Option<u32>,
    outputs: u8,
    /// Whether the last inputs are the outputs themselves, each times 1. The kernels then only add to those.
    adds: bool,
}

impl Tile {
    #[inline]
    pub(crate) fn inputs(self) -> usize {
        self.inputs as usize
    }

    #[inline]
    pub(crate) fn outputs(self) -> usize {
        self.outputs.into()
    }

    #[inline]
    pub(crate) fn operands(self) -> usize {
        self.inputs() + self.outputs()
    }

    #[inline]
    pub(crate) fn adds(self) -> bool {
        self.adds
    }

    /// The inputs that come before the outputs that it adds to.
    #[inline]
    pub(crate) fn multiplied(self) -> usize {
        self.inputs() - usize::from(self.adds) * self.outputs()
    }

    #[inline]
    pub(crate) fn summed(self) -> Option<usize> {
        self.summed.map(|count| count as usize)
    }
}

/// The matrices of one program. Every cell names a map that the table holds.
#[derive(Clone, Debug, Default)]
pub(crate) struct MapTable {
    /// The scalars and then the added maps, or nothing until a map is added.
    extended: Vec<MapEntry>,
    cells: Vec<MapId>,
}

impl MapTable {
    pub(crate) fn add_map(&mut self, map: ByteMap) -> MapId {
        let offset = u32::try_from(size_of_val(self.entries())).expect("under 4 GiB of maps");
        if self.extended.is_empty() {
            self.extended.extend_from_slice(&SCALARS);
        }
        self.extended.push(MapEntry::new(map));
        MapId(offset)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.extended.heap_bytes() + self.cells.heap_bytes()
    }

    pub(crate) fn added_maps(&self) -> impl ExactSizeIterator<Item = ByteMap> {
        self.entries()[SCALARS.len()..]
            .iter()
            .map(|entry| entry.map)
    }

    pub(crate) fn map(&self, id: MapId) -> ByteMap {
        self.entries()[id.index()].map
    }

    /// Stores a matrix that is given input by input, with `outputs` cells for each.
    /// `reads_outputs` says that its last inputs are its outputs, in order.
    pub(crate) fn add_tile(
        &mut self,
        outputs: usize,
        cells: impl Iterator<Item = MapId>,
        reads_outputs: bool,
    ) -> Tile {
        assert!((1..=MAX_OUTPUTS).contains(&outputs));
        let (start, known) = (self.cells.len(), self.entries().len());
        self.cells
            .extend(cells.inspect(|id| assert!(id.index() < known)));
        assert!(u32::try_from(self.cells.len()).is_ok());
        let cells = &self.cells[start..];
        let is_identity =
            |(at, &id): (usize, &MapId)| id == MapId::scalar((at % (outputs + 1) == 0).into());
        let last = cells
            .len()
            .checked_sub(outputs * outputs)
            .filter(|_| reads_outputs);
        let last = last.filter(|&last| cells[last..].iter().enumerate().all(is_identity));
        let first_row = || cells[..last.unwrap_or(cells.len())].iter().step_by(outputs);
        let ones = first_row().take_while(|&&id| id == MapId::ONE).count();
        let is_sum = first_row().skip(ones).all(|&id| id == MapId::ZERO);
        Tile {
            start: start as u32,
            inputs: (cells.len() / outputs) as u32,
            summed: is_sum.then_some(ones as u32),
            outputs: outputs as u8,
            adds: last.is_some(),
        }
    }

    /// The tile's cells, input by input.
    #[inline]
    pub(crate) fn cells(&self, tile: Tile) -> &[MapId] {
        &self.cells[tile.start as usize..][..tile.inputs() * tile.outputs()]
    }

    #[inline]
    pub(super) fn entries(&self) -> &[MapEntry] {
        if self.extended.is_empty() {
            &SCALARS
        } else {
            &self.extended
        }
    }
}
