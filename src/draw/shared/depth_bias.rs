//! The parts of the depth bias that are the same for a whole draw.

use super::state::DrawState;

impl DrawState {
    /// The least difference that a normalised attachment keeps, which is one of its steps.
    pub fn fixed_depth_resolution(&self) -> Option<f32> {
        self.depth_scale.map(f32::recip)
    }

    /// The whole steps of a normalised attachment in the constant term of the depth bias. They are added after a depth is
    /// rounded to a step, since the rounding of interpolation could take back one that was added before.
    pub fn whole_bias_steps(&self) -> f32 {
        /// The rest of a larger bias goes into the plane, so that the sum of the steps stays exact.
        const MAX_STEPS: f32 = 65536.0;
        let rasterization = &self.rasterization;
        let Some(scale) = self.depth_scale.filter(|_| rasterization.depth_bias_enable && self.corners == 3)
        else {
            return 0.0;
        };
        let [least, greatest] = self.bias_range().map(|end| (end * scale).clamp(-MAX_STEPS, MAX_STEPS));
        rasterization.depth_bias.constant_factor.max(least).min(greatest).trunc()
    }

    /// The least and the greatest bias that `depthBiasClamp` allows.
    pub fn bias_range(&self) -> [f32; 2] {
        let clamp = self.rasterization.depth_bias.clamp;
        [if clamp < 0.0 { clamp } else { f32::NEG_INFINITY }, if clamp > 0.0 { clamp } else { f32::INFINITY }]
    }
}
