//! The sections of a function's code, and the places in them that jumps go to.

use super::target::Encode;

/// The code is written in three sections, which are joined in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Section {
    Hot,
    Cold,
    /// This holds the moves of jumps whose registers are not as their label wants them.
    Edges,
}

/// A place in the code, which may be named before it is known.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Mark(u32);

/// Keeps the marks and the current section for a target's encoder, and drops jumps to the next instruction.
pub struct Emitter<T: Encode> {
    pub isa: T,
    pub section: Section,
    encoder: T::Encoder,
    /// Each section may end with a jump that is not written yet, as its target may come next.
    pending: [Option<Mark>; 3],
    marks: Vec<(Section, usize)>,
}

impl<T: Encode> Emitter<T> {
    pub fn new(isa: T, pool: Vec<u8>) -> Self {
        Emitter {
            isa,
            section: Section::Hot,
            encoder: T::encoder(pool),
            pending: [None; 3],
            marks: Vec::new(),
        }
    }

    /// Gives the encoder, ready for the next instruction, and the section that this goes in.
    #[inline]
    pub fn encoder(&mut self) -> (&mut T::Encoder, Section) {
        if let Some(mark) = self.pending[self.section as usize].take() {
            T::branch(&mut self.encoder, self.section, None, mark);
        }
        (&mut self.encoder, self.section)
    }

    pub fn mark(&mut self) -> Mark {
        self.marks.push((Section::Hot, 0));
        Mark(self.marks.len() as u32 - 1)
    }

    /// Puts a mark at the next instruction.
    pub fn place(&mut self, mark: Mark) {
        let (encoder, section) = self.encoder();
        self.marks[mark.0 as usize] = (section, T::length(encoder, section));
    }

    /// Puts `mark` where `placed` is.
    pub fn alias(&mut self, mark: Mark, placed: Mark) {
        self.marks[mark.0 as usize] = self.marks[placed.0 as usize];
    }

    pub fn branch(&mut self, condition: T::Condition, mark: Mark) {
        let (encoder, section) = self.encoder();
        T::branch(encoder, section, Some(condition), mark);
    }

    pub fn jump(&mut self, mark: Mark) {
        let (_, section) = self.encoder();
        self.pending[section as usize] = Some(mark);
    }

    /// Takes back the jump to `mark`, if that is the last thing in the section.
    pub fn cancel_jump(&mut self, mark: Mark) -> bool {
        self.pending[self.section as usize].take_if(|pending| *pending == mark).is_some()
    }

    /// Gives the bytes, and the offset of the first instruction among them.
    pub fn finish(mut self) -> Result<(Vec<u8>, usize), String> {
        for section in [Section::Hot, Section::Cold, Section::Edges] {
            self.section = section;
            self.encoder();
        }
        T::finish(self.encoder, |mark| self.marks[mark.0 as usize])
    }
}
