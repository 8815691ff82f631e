//! Collapsing a binary tree into nodes of up to 16 children. It writes their links, and leaves their boxes to be fitted.

use smallvec::{SmallVec, smallvec};

use super::layout::{BOX_ROWS, LABEL_WORDS, Link, MAX_NODE_DEPTH, NODE_ENTRY_WORDS, WIDTH};
use super::split::{BinaryNode, LEVELS_PER_NODE};

/// Gives the most words that the nodes above so many primitives can take.
///
/// A node has all its children unless they are all leaves, and then it has more than one leaf's worth of primitives. So there
/// is at most one node for every 15 primitives. Each node but the root is an entry of another, as each leaf is.
pub fn max_node_words(primitives: usize) -> usize {
    match primitives {
        0..=WIDTH => 0,
        _ => (primitives - (WIDTH - 1) + primitives / (WIDTH - 1)) * NODE_ENTRY_WORDS,
    }
}

/// A range of the sorted primitives, with the index of its binary node counted from its start, or zero if it is a leaf.
#[derive(Clone, Copy)]
struct Subtree {
    first: usize,
    count: usize,
    node: usize,
}

/// Writes the nodes of a structure.
pub struct NodeWriter<'a> {
    pub binary: &'a [BinaryNode],
    pub words: &'a mut [u32],
    pub first_leaf: usize,
    /// The words of one entry of a leaf.
    pub entry_words: usize,
    /// The offset of the next node, and in the end the length of the structure.
    pub end: usize,
}

impl NodeWriter<'_> {
    /// Writes the tree whose binary root has this index, and gives its own root.
    pub fn write_tree(&mut self, root: u32) -> Link {
        match self.binary.len() {
            0 => Link::default(),
            count => self.write(Subtree { first: 0, count, node: root as usize }, MAX_NODE_DEPTH as u32),
        }
    }

    /// Writes a subtree in at most so many levels of nodes.
    fn write(&mut self, subtree: Subtree, levels: u32) -> Link {
        if subtree.node == 0 {
            return Link::new(self.first_leaf + subtree.first * self.entry_words, subtree.count, true);
        }
        let children = self.children(subtree, (levels - 1) * LEVELS_PER_NODE);
        let link = Link::new(self.end, children.len(), false);
        self.end = link.range(BOX_ROWS).end;
        for (index, &child) in children.iter().enumerate() {
            let label = self.write(child, levels - 1).words();
            let place = link.offset() + BOX_ROWS * link.count() + LABEL_WORDS * index;
            self.words[place..place + LABEL_WORDS].copy_from_slice(&label);
        }
        link
    }

    /// Opens binary nodes until a node is full: first those that are too high to be a child, and then the largest.
    fn children(&self, subtree: Subtree, max_height: u32) -> SmallVec<[Subtree; WIDTH]> {
        let urgency = |subtree: Subtree| {
            let node = (subtree.node != 0).then(|| self.binary[subtree.first + subtree.node])?;
            Some((node.height > max_height, node.area.abs().to_bits(), subtree.count))
        };
        let (mut children, mut urgencies): (SmallVec<[_; WIDTH]>, SmallVec<[_; WIDTH]>) =
            (smallvec![subtree], smallvec![urgency(subtree)]);
        while children.len() < WIDTH
            && let Some((index, Some(_))) = urgencies.iter().enumerate().max_by_key(|&(_, urgency)| urgency)
        {
            let Subtree { first, count, node } = children[index];
            let [a, b] = self.binary[first + node].halves.map(|half| half as usize);
            let second = Subtree { first: first + node, count: count - node, node: b };
            children[index] = Subtree { first, count: node, node: a };
            urgencies[index] = urgency(children[index]);
            children.push(second);
            urgencies.push(urgency(second));
        }
        children
    }
}
