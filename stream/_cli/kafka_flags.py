"""The flags of every command that talks to Kafka. Passwords have none: a command line is public."""

from metercast.stream._cli.flags import Flags, flag

_SECURITY = "Kafka security"
_REGISTRY = "Schema registry"

KAFKA_FLAGS: Flags = (
    flag("bootstrap_servers", "HOST:PORT,…", "The brokers. Default: 127.0.0.1:9092.", "Kafka"),
    flag("topic_prefix", "PREFIX", "Topics are PREFIX.readings and so on. Default: metercast.", "Kafka"),
    flag("group", "NAME", "The consumer group. Default: the prefix.", "Kafka"),
    flag("partitions", "COUNT", "Of a topic that has to be created. Default: 6.", "Kafka"),
    flag("security_protocol", "NAME", "PLAINTEXT (the default), SSL, SASL_PLAINTEXT or SASL_SSL.", _SECURITY),
    flag("ssl_ca_file", "FILE", "The brokers' certificate authority. Default: the system's.", _SECURITY),
    flag("ssl_cert_file", "FILE", "This client's certificate, for mutual TLS.", _SECURITY),
    flag("ssl_key_file", "FILE", "Its private key.", _SECURITY),
    flag("ssl_key_password_file", "FILE", "Or set METERCAST_SSL_KEY_PASSWORD.", _SECURITY),
    flag(
        "sasl_mechanism",
        "NAME",
        "PLAIN (the default), SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.",
        _SECURITY,
    ),
    flag("sasl_username", "NAME", "The SASL user, or OAuth's client id.", _SECURITY),
    flag("sasl_password_file", "FILE", "Or set METERCAST_SASL_PASSWORD.", _SECURITY),
    flag("sasl_oauth_token_url", "URL", "For OAUTHBEARER: where to get tokens.", _SECURITY),
    flag("sasl_oauth_scope", "SCOPE", "The scope to ask for.", _SECURITY),
    flag("aws_region", "REGION", "For AWS_MSK_IAM. Default: from the brokers' names.", _SECURITY),
)

PARTITIONER_FLAGS: Flags = (
    flag(
        "partitioner",
        "NAME",
        "murmur2 (Java's, the default), crc32 (librdkafka) or fnv1a (Telegraf).",
        "Kafka",
    ),
)

REGISTRY_FLAGS: Flags = (
    flag("schema_registry_url", "URL", "For sources in Avro, Protobuf or JSON Schema.", _REGISTRY),
    flag("schema_registry_username", "NAME", "Its user, or API key.", _REGISTRY),
    flag("schema_registry_password_file", "FILE", "Or set METERCAST_SCHEMA_REGISTRY_PASSWORD.", _REGISTRY),
    flag("schema_registry_ca_file", "FILE", "Its certificate authority.", _REGISTRY),
)

LOG_FLAGS: Flags = (
    flag("log_format", "text|json", "Default: text.", "Logs"),
    flag("log_level", "LEVEL", "debug, info (the default), warning or error.", "Logs"),
)
