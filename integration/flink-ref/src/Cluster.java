import org.apache.flink.api.common.JobID;
import org.apache.flink.api.common.JobStatus;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.runtime.execution.ExecutionState;
import org.apache.flink.runtime.executiongraph.AccessExecutionVertex;
import org.apache.flink.runtime.minicluster.MiniCluster;
import org.apache.flink.runtime.minicluster.MiniClusterConfiguration;

/** A session cluster in this JVM, on loopback. All jobs share it. */
final class Cluster {
    private static final String LOOPBACK = "127.0.0.1";
    private static final int SLOTS = 64;

    private final MiniCluster cluster;

    Cluster() throws Exception {
        Configuration config = new Configuration();
        config.setString("rest.address", LOOPBACK);
        config.setString("rest.bind-address", LOOPBACK);
        config.setString("rest.bind-port", "0");
        config.setString("jobmanager.rpc.address", LOOPBACK);
        config.setString("jobmanager.bind-host", LOOPBACK);
        config.setString("taskmanager.host", LOOPBACK);
        config.setString("taskmanager.bind-host", LOOPBACK);
        config.setString("web.submit.enable", "false");
        config.setString("taskmanager.memory.network.min", "256mb");
        config.setString("taskmanager.memory.network.max", "256mb");
        config.setString("taskmanager.memory.managed.size", SLOTS * 128 + "mb"); // A budget, not an allocation.
        // The machine may be busy.
        config.setString("heartbeat.timeout", "10min");
        config.setString("pekko.ask.timeout", "10min");
        cluster = new MiniCluster(new MiniClusterConfiguration.Builder()
                .setConfiguration(config)
                .setNumSlotsPerTaskManager(SLOTS)
                .build());
        cluster.start();
    }

    /** Returns the settings that send a job to this cluster. A job that fails stays failed, so that a test sees it. */
    Configuration jobConfig() throws Exception {
        Configuration config = new Configuration();
        config.setString("execution.target", "remote");
        config.setString("rest.address", LOOPBACK);
        config.setString("rest.port", String.valueOf(cluster.getRestAddress().get().getPort()));
        config.setString("restart-strategy.type", "none");
        config.setString("parallelism.default", "1");
        return config;
    }

    /** Throws the job's failure, if it has failed. */
    void check(JobID job) throws Exception {
        if (cluster.getJobStatus(job).get() == JobStatus.FAILED) {
            cluster.requestJobResult(job).get().toJobExecutionResult(getClass().getClassLoader());
        }
    }

    /** Stops the job with a savepoint in a directory, and returns the savepoint's path. */
    String stop(JobID job, String directory) throws Exception {
        while (!isWhollyRunning(job)) { // Until then, Flink refuses.
            check(job);
            Thread.sleep(50);
        }
        String path = cluster.stopWithSavepoint(job, "file://" + directory, false, SavepointFormatType.CANONICAL).get();
        cluster.requestJobResult(job).get();
        return path;
    }

    private boolean isWhollyRunning(JobID job) throws Exception {
        for (AccessExecutionVertex task : cluster.getExecutionGraph(job).get().getAllExecutionVertices()) {
            if (task.getExecutionState() != ExecutionState.RUNNING) {
                return false;
            }
        }
        return true;
    }

    /** Returns once the job has ended, as it may have already. */
    void cancel(JobID job) throws Exception {
        if (!cluster.getJobStatus(job).get().isGloballyTerminalState()) {
            cluster.cancelJob(job).get();
        }
        cluster.requestJobResult(job).get();
    }
}
