//! The decorations of ids and of structure members, with groups expanded.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use spirv::{Decoration, Op};

use crate::spirv::words::error::Checked;
use crate::spirv::words::id_map::Id;
use crate::spirv::words::instruction::{SpirvInstruction, leading};

/// The decorations of one target, each with its first operand. None that matters has a second.
#[derive(Clone, Default)]
pub struct Decorations(SmallVec<[(Decoration, u32); 4]>);

impl Decorations {
    pub fn get(&self, wanted: Decoration) -> Option<u32> {
        self.0.iter().find(|(decoration, _)| *decoration == wanted).map(|&(_, operand)| operand)
    }

    pub fn has(&self, wanted: Decoration) -> bool {
        self.get(wanted).is_some()
    }

    /// Gives a copy in which an offset or a stride that is the id of a constant stands as its value too.
    pub fn with_values(&self, value: impl Fn(Id) -> Checked<u32>) -> Checked<Self> {
        let mut copy = self.clone();
        for (by_id, literal) in [
            (Decoration::OffsetIdEXT, Decoration::Offset),
            (Decoration::ArrayStrideIdEXT, Decoration::ArrayStride),
        ] {
            if let Some(id) = self.get(by_id) {
                copy.0.push((literal, value(id)?));
            }
        }
        Ok(copy)
    }
}

/// What a decoration applies to: an id, or one of its members.
type Decorated = (Id, Option<u32>);

/// All the decorations of a module.
#[derive(Default)]
pub struct Annotations {
    targets: FxHashMap<Decorated, Decorations>,
    none: Decorations,
}

impl Annotations {
    pub fn of(&self, id: Id) -> &Decorations {
        self.targets.get(&(id, None)).unwrap_or(&self.none)
    }

    pub fn of_member(&self, id: Id, member: u32) -> &Decorations {
        self.targets.get(&(id, Some(member))).unwrap_or(&self.none)
    }

    pub fn read(&mut self, instruction: SpirvInstruction) -> Checked {
        let id = instruction.word(0)?;
        match instruction.op {
            Op::Decorate | Op::DecorateId => self.add_words((id, None), instruction.words_from(1)?)?,
            Op::MemberDecorate | Op::MemberDecorateIdEXT => {
                self.add_words((id, Some(instruction.word(1)?)), instruction.words_from(2)?)?;
            }
            Op::GroupDecorate => {
                instruction.words_from(1)?.iter().for_each(|&target| self.add_group((target, None), id));
            }
            _ => {
                for pair in instruction.words_from(1)?.chunks_exact(2) {
                    self.add_group((pair[0], Some(pair[1])), id);
                }
            }
        }
        Ok(())
    }

    fn add_words(&mut self, target: Decorated, words: &[u32]) -> Checked {
        let [decoration] = leading(words)?;
        if let Some(decoration) = Decoration::from_u32(decoration) {
            self.add(target, decoration, words.get(1).copied().unwrap_or(0));
        }
        Ok(())
    }

    fn add_group(&mut self, target: Decorated, group: Id) {
        for (decoration, operand) in self.of(group).0.clone() {
            self.add(target, decoration, operand);
        }
    }

    fn add(&mut self, target: Decorated, decoration: Decoration, operand: u32) {
        let decorations = self.targets.entry(target).or_default();
        if !decorations.has(decoration) {
            decorations.0.push((decoration, operand));
        }
    }
}
