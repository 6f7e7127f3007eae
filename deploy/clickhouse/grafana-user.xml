<!-- The user as which Grafana queries: it can read the bmp database and nothing else. -->
<clickhouse>
    <profiles>
        <grafana>
            <!-- 2 also forbids writing, but allows settings. With 1, some releases drop those of
                 the views in silence, and a lookup of one prefix reads the whole table. -->
            <readonly>2</readonly>
            <max_execution_time>60</max_execution_time>
        </grafana>
    </profiles>
    <users>
        <grafana>
            <password from_env="GRAFANA_DB_PASSWORD"/>
            <profile>grafana</profile>
            <networks>
                <ip>::/0</ip>
            </networks>
            <grants>
                <query>GRANT SELECT ON bmp.*</query>
            </grants>
        </grafana>
    </users>
</clickhouse>
