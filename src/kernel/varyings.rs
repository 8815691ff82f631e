//! The layout of a vertex record: what one stage leaves for the next.
//!
//! A record is a [`VertexHead`] and then one word for each component that something downstream reads, so an
//! output that nobody reads is neither computed nor stored.

use spirv::BuiltIn;

use super::abi::VertexHead;
use crate::device::limits::{MAX_CLIP_AND_CULL_DISTANCES, MAX_VARYING_COMPONENTS};
use crate::spirv::environment::Slot;

/// A scalar that a vertex can carry: the built-in ones, and then the user's.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Component(pub u32);

impl Component {
    pub const POSITION: Self = Self(0);
    pub const POINT_SIZE: Self = Self(4);
    pub const LAYER: Self = Self(5);
    pub const VIEWPORT_INDEX: Self = Self(6);
    pub const PRIMITIVE_ID: Self = Self(7);
    pub const SHADING_RATE: Self = Self(8);
    pub const CLIP_DISTANCE: Self = Self(9);
    pub const CULL_DISTANCE: Self = Self::CLIP_DISTANCE.element(MAX_CLIP_AND_CULL_DISTANCES as u32);
    pub const USER: Self = Self::CULL_DISTANCE.element(MAX_CLIP_AND_CULL_DISTANCES as u32);
    pub const COUNT: u32 = Self::USER.0 + MAX_VARYING_COMPONENTS as u32;

    pub const fn element(self, index: u32) -> Self {
        Self(self.0 + index)
    }

    pub fn of(slot: Slot) -> Option<Self> {
        let (first, count, element) = match slot {
            Slot::User { component, .. } => (Self::USER, MAX_VARYING_COMPONENTS, component),
            Slot::BuiltIn { name, element } => match name {
                BuiltIn::Position => (Self::POSITION, 4, element),
                BuiltIn::PointSize => (Self::POINT_SIZE, 1, element),
                BuiltIn::Layer => (Self::LAYER, 1, element),
                BuiltIn::ViewportIndex => (Self::VIEWPORT_INDEX, 1, element),
                BuiltIn::PrimitiveId => (Self::PRIMITIVE_ID, 1, element),
                BuiltIn::PrimitiveShadingRateKHR => (Self::SHADING_RATE, 1, element),
                BuiltIn::ClipDistance => (Self::CLIP_DISTANCE, MAX_CLIP_AND_CULL_DISTANCES, element),
                BuiltIn::CullDistance => (Self::CULL_DISTANCE, MAX_CLIP_AND_CULL_DISTANCES, element),
                _ => return None,
            },
            Slot::Barycentric { .. } => return None,
        };
        ((element as usize) < count).then(|| first.element(element))
    }
}

/// A set of components, which is also the layout of a record that holds them. The position is always there.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Debug)]
pub struct Varyings([u64; 3]);

impl Varyings {
    const HEAD_WORDS: u32 = size_of::<VertexHead>() as u32 / 4;
    const FIRST: u32 = Component::POINT_SIZE.0;

    pub fn of<'a>(slots: impl IntoIterator<Item = &'a Slot>) -> Self {
        slots.into_iter().filter_map(|&slot| Component::of(slot)).collect()
    }

    pub fn contains(self, Component(index): Component) -> bool {
        self.0[index as usize / 64] >> (index % 64) & 1 != 0
    }

    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }

    /// The components that follow the head, in the record's order.
    pub fn iter(self) -> impl Iterator<Item = Component> {
        (0..).zip(self.0).flat_map(|(word, bits)| {
            let without_lowest = |&bits: &u64| Some(bits & (bits - 1)).filter(|&rest| rest != 0);
            let rests = std::iter::successors((bits != 0).then_some(bits), without_lowest);
            rests.map(move |rest| Component(64 * word + rest.trailing_zeros()))
        })
    }

    pub fn with_position(self) -> impl Iterator<Item = Component> {
        (0..Self::FIRST).map(Component).chain(self.iter())
    }

    fn count_below(self, end: u32) -> u32 {
        let bits = |word: u32| self.0[word as usize] & !u64::MAX.unbounded_shl(end.saturating_sub(64 * word));
        (0..3).map(|word| bits(word).count_ones()).sum()
    }

    /// Says which word of the record holds a component.
    pub fn word(self, component: Component) -> Option<u32> {
        match component.0 {
            position @ ..Self::FIRST => Some(Self::HEAD_WORDS - 4 + position),
            index => self.contains(component).then(|| Self::HEAD_WORDS + self.count_below(index)),
        }
    }

    /// The words of a record that are not padding.
    pub fn words(self) -> u32 {
        Self::HEAD_WORDS + self.count_below(Component::COUNT)
    }

    /// The size of a record, in bytes: a multiple of 16.
    pub fn stride(self) -> u32 {
        4 * self.words().next_multiple_of(4)
    }
}

/// The components that a fragment shader interpolates. It takes any others from the provoking vertex.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Interpolation {
    pub with_perspective: Varyings,
    pub on_the_screen: Varyings,
    /// The shader sees the vertices themselves, so set-up must not replace them.
    pub shows_vertices: bool,
}

impl Interpolation {
    pub fn of(inputs: &[Slot]) -> Self {
        let with = |no_perspective: bool| {
            Varyings::of(inputs.iter().filter(|slot| match slot {
                Slot::User { qualifiers, .. } => {
                    !qualifiers.flat
                        && !qualifiers.per_primitive
                        && qualifiers.no_perspective == no_perspective
                }
                Slot::BuiltIn { name, .. } => {
                    matches!(name, BuiltIn::ClipDistance | BuiltIn::CullDistance) && !no_perspective
                }
                Slot::Barycentric { .. } => false,
            }))
        };
        let shows_vertices = inputs.iter().any(|slot| slot.shows_vertices());
        Interpolation { with_perspective: with(false), on_the_screen: with(true), shows_vertices }
    }

    /// Leaves out the components that a record lacks.
    pub fn within(self, record: Varyings) -> Self {
        Interpolation {
            with_perspective: self.with_perspective.intersection(record),
            on_the_screen: self.on_the_screen.intersection(record),
            ..self
        }
    }
}

impl FromIterator<Component> for Varyings {
    fn from_iter<I: IntoIterator<Item = Component>>(components: I) -> Self {
        let mut set = Self::default();
        for Component(index) in components.into_iter().filter(|component| component.0 >= Self::FIRST) {
            set.0[index as usize / 64] |= 1 << (index % 64);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use super::{Component, Varyings};

    #[test]
    fn components_are_packed_in_order_after_the_head() {
        let last = Component(Component::COUNT - 1);
        let varyings: Varyings =
            [last, Component::POSITION, Component(70), Component::LAYER].into_iter().collect();
        let words = [Component::POSITION, Component::LAYER, Component(70), last, Component(69)];
        assert_eq!(
            words.map(|component| varyings.word(component)),
            [Some(4), Some(8), Some(9), Some(10), None]
        );
        assert_eq!(varyings.stride(), 48);
    }
}
