//! A vector whose clones share memory until one of them changes a page.

use std::sync::Arc;

const PAGE: usize = 1024;

/// Positions that were never set hold the default value.
#[derive(Clone, Default)]
pub struct Paged<T> {
    pages: Vec<Arc<Vec<T>>>,
}

impl<T: Copy + Default> Paged<T> {
    pub fn get(&self, position: u32) -> T {
        let position = position as usize;
        self.pages.get(position / PAGE).and_then(|page| page.get(position % PAGE)).copied().unwrap_or_default()
    }

    pub fn set(&mut self, position: u32, value: T) {
        let (number, offset) = (position as usize / PAGE, position as usize % PAGE);
        if number >= self.pages.len() {
            self.pages.resize(number + 1, Arc::default());
        }
        let page = Arc::make_mut(&mut self.pages[number]);
        if offset >= page.len() {
            // Only the first page grows in steps, for the sake of the many small vectors.
            let length = if number == 0 { (offset + 1).next_power_of_two() } else { PAGE };
            page.reserve_exact(length - page.len());
            page.resize(length, T::default());
        }
        page[offset] = value;
    }

    /// Each page with its first position.
    pub fn pages(&self) -> impl DoubleEndedIterator<Item = (u32, &[T])> {
        self.pages.iter().enumerate().map(|(number, page)| ((number * PAGE) as u32, page.as_slice()))
    }

    /// Takes off the last page, and gives it with its first position.
    pub fn pop_page(&mut self) -> Option<(u32, Arc<Vec<T>>)> {
        let page = self.pages.pop()?;
        Some(((self.pages.len() * PAGE) as u32, page))
    }
}
