//! The calls that the renderer does not have. Each loses the device, and yields to a method of the same name.

use std::sync::Arc;

use crate::command::{FeedbackBuffers, GroupDraw};
use crate::draw::Renderer;
use crate::resource::Tally;

pub trait Unimplemented {
    fn set_tallies(&mut self, tallies: &[Arc<Tally>]) {
        assert!(tallies.is_empty(), "the renderer keeps no statistics");
    }

    fn draw_mesh(&mut self, _: &GroupDraw) {
        unimplemented!("mesh shading");
    }

    fn draw_clusters(&mut self, _: &GroupDraw) {
        unimplemented!("cluster culling");
    }

    fn begin_feedback(&mut self, _: FeedbackBuffers, _: [u64; 4]) {
        unimplemented!("transform feedback");
    }

    fn end_feedback(&mut self) -> [u64; 4] {
        unimplemented!("transform feedback");
    }
}

impl Unimplemented for Renderer {}
