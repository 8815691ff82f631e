//! A table by id that costs four bytes for an id with no entry, so a large bound is cheap.

use super::error::Checked;

pub type Id = u32;

pub struct IdMap<T> {
    /// For each id, one more than its position in `entries`, or zero.
    positions: Vec<u32>,
    entries: Vec<T>,
}

impl<T> IdMap<T> {
    pub fn new(bound: u32) -> Self {
        IdMap { positions: vec![0; bound as usize], entries: Vec::new() }
    }

    pub fn get(&self, id: Id) -> Option<&T> {
        self.entries.get(self.positions.get(id as usize)?.checked_sub(1)? as usize)
    }

    /// Adds an entry, or replaces it.
    pub fn insert(&mut self, id: Id, entry: T) -> Checked {
        let position = self.positions.get_mut(id as usize).ok_or("its id is past the module's bound")?;
        if *position == 0 {
            self.entries.push(entry);
            *position = self.entries.len() as u32;
        } else {
            self.entries[*position as usize - 1] = entry;
        }
        Ok(())
    }
}
