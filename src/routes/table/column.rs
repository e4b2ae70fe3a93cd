//! A map from prefix numbers to path numbers: a hash map for a few routes, two bytes a prefix for many.

use std::sync::Arc;

use foldhash::HashMap;

use super::paged::Paged;

/// A map turns dense once it has this many routes and an eighth of all prefixes.
const DENSE_FROM: usize = 1024;

/// Cheap to clone: a clone shares memory with the original until that changes.
#[derive(Clone)]
pub enum Column {
    Sparse(Arc<HashMap<u32, u32>>),
    Dense(DenseCells),
}

/// A cell holds 0 for no route, or the path number plus one, or [`WIDE`] if that number is in `wide`.
#[derive(Clone, Default)]
pub struct DenseCells {
    narrow: Paged<u16>,
    wide: Paged<u32>,
}

const WIDE: u16 = u16::MAX;

impl DenseCells {
    #[inline]
    fn decode(&self, prefix: u32, cell: u16) -> Option<u32> {
        if cell == WIDE { Some(self.wide.get(prefix)) } else { cell.checked_sub(1).map(u32::from) }
    }

    fn set(&mut self, prefix: u32, path: Option<u32>) {
        let cell = path.map_or(0, |path| u16::try_from(path + 1).unwrap_or(WIDE));
        self.narrow.set(prefix, cell);
        if let (WIDE, Some(path)) = (cell, path) {
            self.wide.set(prefix, path);
        }
    }

    fn visit_page(&self, first: u32, page: &[u16], visit: &mut impl FnMut(u32, u32)) {
        for (prefix, &cell) in (first..).zip(page) {
            if let Some(path) = self.decode(prefix, cell) {
                visit(prefix, path);
            }
        }
    }
}

impl Default for Column {
    fn default() -> Self {
        Column::Sparse(Arc::default())
    }
}

impl Column {
    #[inline]
    pub fn get(&self, prefix: u32) -> Option<u32> {
        match self {
            Column::Sparse(map) => map.get(&prefix).copied(),
            Column::Dense(cells) => cells.decode(prefix, cells.narrow.get(prefix)),
        }
    }

    pub fn set(&mut self, prefix: u32, path: Option<u32>) {
        match (self, path) {
            (Column::Sparse(map), Some(path)) => _ = Arc::make_mut(map).insert(prefix, path),
            (Column::Sparse(map), None) => _ = Arc::make_mut(map).remove(&prefix),
            (Column::Dense(cells), _) => cells.set(prefix, path),
        }
    }

    /// Turns dense if that is smaller, given how many prefixes there are in all.
    pub fn fit(&mut self, prefixes: usize) {
        if matches!(self, Column::Sparse(map) if map.len() >= DENSE_FROM.max(prefixes / 8)) {
            let sparse = std::mem::replace(self, Column::Dense(DenseCells::default()));
            sparse.for_each(|prefix, path| self.set(prefix, Some(path)));
        }
    }

    pub fn for_each(&self, mut visit: impl FnMut(u32, u32)) {
        match self {
            Column::Sparse(map) => map.iter().for_each(|(&prefix, &path)| visit(prefix, path)),
            Column::Dense(cells) => {
                cells.narrow.pages().for_each(|(first, page)| cells.visit_page(first, page, &mut visit))
            }
        }
    }

    /// Removes a part, visiting its routes. Says whether any is left.
    pub fn drain_part(&mut self, mut visit: impl FnMut(u32, u32)) -> bool {
        match self {
            Column::Sparse(_) => {
                std::mem::take(self).for_each(visit);
                false
            }
            Column::Dense(cells) => {
                cells.narrow.pop_page().map(|(first, page)| cells.visit_page(first, &page, &mut visit)).is_some()
            }
        }
    }
}

/// A set of prefix numbers.
#[derive(Clone, Default, PartialEq)]
pub struct PrefixSet(Vec<u64>);

impl PrefixSet {
    /// The prefixes that any of the columns holds.
    pub fn union<'a>(columns: impl IntoIterator<Item = &'a Column>) -> PrefixSet {
        let mut set = PrefixSet::default();
        for column in columns {
            match column {
                Column::Sparse(map) => map.keys().for_each(|&prefix| set.add(prefix / 64, 1 << (prefix % 64))),
                Column::Dense(cells) => {
                    let runs = cells.narrow.pages().flat_map(|(first, page)| (first / 64..).zip(page.chunks(64)));
                    for (word, run) in runs {
                        set.add(word, run.iter().rfold(0, |bits, cell| bits << 1 | u64::from(*cell != 0)));
                    }
                }
            }
        }
        set
    }

    fn add(&mut self, word: u32, bits: u64) {
        if word as usize >= self.0.len() {
            self.0.resize(word as usize + 1, 0);
        }
        self.0[word as usize] |= bits;
    }

    /// Says whether it was there.
    pub fn remove(&mut self, prefix: u32) -> bool {
        let bit = 1 << (prefix % 64);
        self.0.get_mut(prefix as usize / 64).is_some_and(|word| std::mem::replace(word, *word & !bit) & bit != 0)
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        (0..self.0.len() as u32 * 64).filter(|prefix| self.0[*prefix as usize / 64] >> (prefix % 64) & 1 == 1)
    }
}
