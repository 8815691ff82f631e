//! Query pools, and queries around one pass.

use ash::vk;
use harness::{Commands, Gpu, command, vulkan};

/// A pool whose queries have been reset.
pub fn query_pool(gpu: &Gpu, query_type: vk::QueryType, count: u32) -> vk::QueryPool {
    pool_from(gpu, &vk::QueryPoolCreateInfo::default().query_type(query_type).query_count(count))
}

fn pool_from(gpu: &Gpu, info: &vk::QueryPoolCreateInfo) -> vk::QueryPool {
    let pool = gpu.own(vulkan!(gpu.create_query_pool(info, None)));
    gpu.run(|commands| vulkan!(gpu.cmd_reset_query_pool(commands.handle, pool, 0, info.query_count)));
    pool
}

/// One query, for one use after each reset.
pub struct Query {
    pool: vk::QueryPool,
    stream: Option<u32>,
}

impl Query {
    pub fn new(gpu: &Gpu, query_type: vk::QueryType) -> Self {
        Self { pool: query_pool(gpu, query_type, 1), stream: None }
    }

    pub fn of_stream(gpu: &Gpu, query_type: vk::QueryType, stream: u32) -> Self {
        Self { stream: Some(stream), ..Self::new(gpu, query_type) }
    }

    pub fn statistics(gpu: &Gpu, statistics: vk::QueryPipelineStatisticFlags) -> Self {
        let info = vk::QueryPoolCreateInfo::default().query_type(vk::QueryType::PIPELINE_STATISTICS);
        Self { pool: pool_from(gpu, &info.query_count(1).pipeline_statistics(statistics)), stream: None }
    }

    /// Makes the query ready for another use. Not for use in a pass.
    pub fn reset(&self, commands: &Commands) {
        vulkan!(commands.gpu.cmd_reset_query_pool(commands.handle, self.pool, 0, 1));
    }

    /// Keeps the query active over the commands that `record` records.
    pub fn around(&self, commands: &Commands, record: impl FnOnce()) {
        let (pool, flags) = (self.pool, vk::QueryControlFlags::empty());
        if let Some(stream) = self.stream {
            command!(commands, ext::transform_feedback::cmd_begin_query_indexed_ext(pool, 0, flags, stream));
            record();
            command!(commands, ext::transform_feedback::cmd_end_query_indexed_ext(pool, 0, stream));
        } else {
            vulkan!(commands.gpu.cmd_begin_query(commands.handle, pool, 0, flags));
            record();
            vulkan!(commands.gpu.cmd_end_query(commands.handle, pool, 0));
        }
    }

    pub fn result<const COUNTS: usize>(&self, gpu: &Gpu) -> [u64; COUNTS] {
        let (mut results, flags) =
            ([[0; COUNTS]], vk::QueryResultFlags::TYPE_64 | vk::QueryResultFlags::WAIT);
        vulkan!(gpu.get_query_pool_results(self.pool, 0, &mut results, flags)).unwrap();
        results[0]
    }
}
