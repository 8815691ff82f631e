//! New vertices for the corners of a clipped or a very deep primitive.
//!
//! The fragment kernel adds weighted differences to the first vertex's attribute, in single precision. If that vertex
//! lies kilometres away, the sum is too coarse for the pixels nearby. So such a primitive is drawn from vertices that
//! are worked out in double precision at its visible corners, with the nearest one first.

use ash::vk::LineRasterizationModeKHR as LineMode;

use super::clip::ClippedCorner;
use super::planes::ScreenCorner;
use super::rasterization::{Rasterizer, SourcePrimitive};
use crate::draw::shared::Vertex;
use crate::host_memory::OutOfMemory;
use crate::kernel::varyings::{Component, Interpolation};

impl<'a> Rasterizer<'a> {
    /// Makes a primitive whose vertices are two or three clipped corners. The corners keep their order.
    pub fn rebase<'s, const CORNERS: usize>(
        &mut self,
        source: &SourcePrimitive<'s>,
        corners: [ClippedCorner; CORNERS],
    ) -> (SourcePrimitive<'s>, [ScreenCorner; CORNERS])
    where
        'a: 's,
    {
        let (mut rebased, mut plain) = (*source, corners.map(|clipped| clipped.corner));
        // The fade at the ends of a smooth line comes from the weights of its vertices.
        let fades = CORNERS == 2 && self.state.rasterization.line_mode == LineMode::RECTANGULAR_SMOOTH;
        let interpolation = self.state.interpolation;
        if interpolation.shows_vertices || interpolation == Interpolation::default() && !fades {
            return (rebased, plain);
        }
        let nearest = (0..CORNERS).min_by(|&a, &b| corners[a].w.total_cmp(&corners[b].w)).unwrap_or(0);
        for vertex in 0..CORNERS {
            let corner = (nearest + vertex) % CORNERS;
            match self.new_vertex(source, &corners[corner]) {
                Ok(new) => rebased.vertices[vertex] = new,
                Err(OutOfMemory) => self.bins.fail(),
            }
            plain[corner].weights = [1, 2].map(|index| f32::from(vertex == index));
        }
        // A line has no third vertex, and the kernel must find no difference there.
        if CORNERS == 2 {
            rebased.vertices[2] = rebased.vertices[0];
        }
        (rebased, plain)
    }

    /// A copy of the provoking vertex, with the corner's own `w` and interpolated components.
    fn new_vertex<'s>(
        &mut self,
        source: &SourcePrimitive<'s>,
        corner: &ClippedCorner,
    ) -> Result<Vertex<'s>, OutOfMemory>
    where
        'a: 's,
    {
        let provoking = source.vertices[0];
        let (words, varyings) = (provoking.words(), provoking.varyings());
        self.bins.spend(size_of_val(words));
        let record = self.records.allocate(words.len())?;
        record.copy_from_slice(words);
        let w = Component::POSITION.element(3);
        let on_the_screen: [f64; 3] = std::array::from_fn(|index| {
            corner.weights[index] * f64::from(source.vertices[index].head().position[3]) / corner.w
        });
        let Interpolation { with_perspective, on_the_screen: linear, .. } = self.state.interpolation;
        let components = (with_perspective.iter().chain([w]).map(|component| (component, corner.weights)))
            .chain(linear.iter().map(|component| (component, on_the_screen)));
        for (word, weights) in
            components.filter_map(|(component, weights)| Some((varyings.word(component)?, weights)))
        {
            let terms = source.vertices.iter().zip(weights).filter(|&(_, weight)| weight != 0.0);
            let sum: f64 = terms
                .map(|(vertex, weight)| weight * f64::from(f32::from_bits(vertex.words()[word as usize])))
                .sum();
            record[word as usize] = (sum as f32).to_bits();
        }
        Ok(provoking.with_record(record))
    }
}
