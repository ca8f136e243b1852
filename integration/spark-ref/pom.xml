<?xml version="1.0" encoding="UTF-8"?>
<!-- Only resolves the class path; scripts/java-classpath compiles src/ with javac. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>sparkref</groupId>
  <artifactId>spark-ref</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <properties>
    <spark.version>3.5.5</spark.version>
    <paimon.version>0.9.0</paimon.version>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.apache.paimon</groupId>
      <artifactId>paimon-spark-3.5</artifactId>
      <version>${paimon.version}</version>
      <exclusions>
        <exclusion>
          <groupId>*</groupId>
          <artifactId>*</artifactId>
        </exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.apache.spark</groupId>
      <artifactId>spark-sql_2.12</artifactId>
      <version>${spark.version}</version>
    </dependency>
  </dependencies>
</project>
