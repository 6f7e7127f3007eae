<!-- The user as which Grafana queries: it can read the bmp database and nothing else. -->
<clickhouse>
    <profiles>
        <grafana>
            <readonly>1</readonly>
            <max_execution_time>60</max_execution_time>
            <constraints>
                <!-- Grafana's plugin sets this on every query. -->
                <max_execution_time>
                    <changeable_in_readonly/>
                </max_execution_time>
            </constraints>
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
