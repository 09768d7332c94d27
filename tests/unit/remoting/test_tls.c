/* TLS between two endpoints, and the stream by itself. */
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "remoting/tls/stream.h"
#include "tests/unit/remoting/rig.h"

static struct error err;
static struct tls_config config;
static struct tls_context *server_tls, *client_tls;
static struct server *server;
static atomic_int reloads, faults;

/* Writes NAME.crt and NAME.key, in the current folder. Self-signed, so the certificate is its own authority. */
static void make_certificate(const char *name, const char *hosts, long days_left, const char *password)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    X509_set_version(certificate, 2);
    X509_gmtime_adj(X509_getm_notBefore(certificate), -10 * 86400L);
    X509_gmtime_adj(X509_getm_notAfter(certificate), days_left * 86400);
    X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_ASC, (const uint8_t *)name, -1, -1,
                               0);
    X509_set_issuer_name(certificate, X509_get_subject_name(certificate));
    X509_set_pubkey(certificate, key);
    X509_EXTENSION *names = X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, hosts);
    CHECK(X509_add_ext(certificate, names, -1) && X509_sign(certificate, key, EVP_sha256()));
    for (int is_key = 0; is_key <= 1; is_key++) {
        char path[64];
        snprintf(path, sizeof path, "%s.%s", name, is_key ? "key" : "crt");
        FILE *file = must(fopen("new", "w"));
        CHECK(is_key ? PEM_write_PKCS8PrivateKey(file, key, password ? EVP_aes_128_cbc() : NULL, NULL, 0, NULL,
                                                 (void *)password)
                     : PEM_write_X509(file, certificate));
        CHECK(fclose(file) == 0 && rename("new", path) == 0);
    }
    X509_EXTENSION_free(names);
    X509_free(certificate);
    EVP_PKEY_free(key);
}

static void set(const char *key, const char *value)
{
    bool is_server = setting_table_find(&tls_server_settings, slice_of(key));
    CHECK_OK(setting_table_set(is_server ? &tls_server_settings : &tls_client_settings, &config, slice_of(key),
                               slice_of(value), &err));
}

/* A server with a certificate for 127.0.0.1, and clients that trust it. */
static void prepare(void)
{
    CHECK(chdir(unit_folder()) == 0);
    CHECK_OK(setting_table_init(&tls_client_settings, &config, &err));
    CHECK_OK(setting_table_init(&tls_server_settings, &config, &err));
    make_certificate("server", "IP:127.0.0.1", 1, NULL);
    set("tls.enable", "true");
    set("tls.server.certPath", "server.crt");
    set("tls.server.keyPath", "server.key");
    set("tls.client.trustCertPath", "server.crt");
}

static void count_report(bool is_fault, const char *text)
{
    CHECK(strstr(text, is_fault ? "keeping" : "reloaded"));
    ++*(is_fault ? &faults : &reloads);
}

static void serve(struct endpoint_options options)
{
    CHECK_OK(tls_context_create(&config, TLS_SERVER, count_report, &server_tls, &err));
    options.tls_server = server_tls;
    server = server_start(options);
}

static struct endpoint *new_client(void)
{
    tls_context_free(client_tls);
    CHECK_OK(tls_context_create(&config, TLS_CLIENT, NULL, &client_tls, &err));
    return client_start((struct endpoint_options){.tls_client = client_tls});
}

static bool echoes(struct endpoint *client, const char *host)
{
    char address[ADDRESS_TEXT_BYTES];
    struct frame *answer, request = {.code = ECHO, .body = SLICE("secret")};
    if (!call_sync(client, TO_ADDRESS(address_format(slice_of(host), server->port, address)), &request, PATIENCE_MS,
                   &answer, &err))
        return false;
    CHECK_SLICE(answer->body, "secret");
    free(answer);
    return true;
}

static bool new_client_echoes(const char *host)
{
    struct endpoint *client = new_client();
    bool echoed = echoes(client, host);
    endpoint_free(client);
    return echoed;
}

static void finish(void)
{
    if (server)
        server_stop(server);
    tls_context_free(server_tls);
    tls_context_free(client_tls);
    setting_table_free(&tls_client_settings, &config);
    setting_table_free(&tls_server_settings, &config);
}

START_TEST(one_port_serves_plain_peers_and_frames_of_any_size_over_tls)
{
    prepare();
    serve((struct endpoint_options){0});
    expect_mixed_sizes_to_echo(new_client(), server->address);
    CHECK_CLOSED(server, CLOSE_BY_PEER, "closed by the peer");
    peer_expect_echo(peer_connect(server->port));
    finish();
}
END_TEST

START_TEST(enforcing_serves_nothing_sent_in_clear)
{
    prepare();
    set("tls.server.mode", "enforcing");
    serve((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    peer_request(fd, ECHO, 1, SLICE(""));
    CHECK(!peer_read(fd));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "tls.server.mode is enforcing");
    ck_assert_int_eq(server->requests, 0);
    CHECK_OK(new_client_echoes("127.0.0.1"));
    finish();
}
END_TEST

START_TEST(disabled_turns_tls_away_and_both_ends_say_so)
{
    prepare();
    set("tls.server.mode", "disabled");
    serve((struct endpoint_options){0});
    CHECK_FAILS(new_client_echoes("127.0.0.1"), "TLS disabled");
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "speaks TLS");
    finish();
}
END_TEST

START_TEST(a_self_signed_server_is_refused_unless_the_client_is_told_not_to_verify)
{
    prepare();
    set("tls.server.certPath", "");
    set("tls.server.keyPath", "");
    serve((struct endpoint_options){0});
    CHECK_FAILS(new_client_echoes("127.0.0.1"), "self-signed certificate (see tls.client.trustCertPath)");
    CHECK(err.kind == ERR_UNAVAILABLE && server->requests == 0);
    set("tls.client.authServer", "false");
    CHECK_OK(new_client_echoes("127.0.0.1"));
    finish();
}
END_TEST

START_TEST(the_name_and_the_dates_of_a_certificate_are_checked)
{
    prepare();
    serve((struct endpoint_options){0});
    CHECK_FAILS(new_client_echoes("localhost"), "hostname mismatch");
    make_certificate("server", "DNS:localhost", 1, NULL);
    CHECK_OK(new_client_echoes("localhost"));
    CHECK_FAILS(new_client_echoes("127.0.0.1"), "IP address mismatch");
    set("tls.client.checkHostName", "false");
    CHECK_OK(new_client_echoes("127.0.0.1"));
    make_certificate("server", "DNS:localhost", -1, NULL);
    CHECK_FAILS(new_client_echoes("localhost"), "expired");
    finish();
}
END_TEST

START_TEST(a_required_client_certificate_must_be_trusted)
{
    prepare();
    make_certificate("friend", "DNS:friend", 1, "open sesame");
    make_certificate("stranger", "DNS:friend", 1, NULL);
    set("tls.server.need.client.auth", "require");
    set("tls.server.trustCertPath", "friend.crt");
    serve((struct endpoint_options){0});
    CHECK(!new_client_echoes("127.0.0.1"));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "did not return a certificate");
    set("tls.client.certPath", "stranger.crt");
    set("tls.client.keyPath", "stranger.key");
    CHECK(!new_client_echoes("127.0.0.1"));
    ck_assert_int_eq(server->requests, 0);
    set("tls.client.certPath", "friend.crt");
    set("tls.client.keyPath", "friend.key");
    set("tls.client.keyPassword", "open sesame");
    CHECK_OK(new_client_echoes("127.0.0.1"));
    finish();
}
END_TEST

START_TEST(a_new_certificate_keeps_connections_and_a_broken_one_keeps_the_old)
{
    prepare();
    serve((struct endpoint_options){0});
    struct endpoint *client = new_client();
    struct tls_context *first_tls = client_tls;
    client_tls = NULL;
    CHECK_OK(echoes(client, "127.0.0.1"));
    make_certificate("server", "IP:127.0.0.1", 1, NULL);
    CHECK_OK(new_client_echoes("127.0.0.1"));
    CHECK(truncate("server.key", 10) == 0);
    CHECK_OK(new_client_echoes("127.0.0.1"));
    CHECK_OK(new_client_echoes("127.0.0.1"));
    CHECK_OK(echoes(client, "127.0.0.1"));
    CHECK(reloads == 1 && faults == 1 && server->connects == 4);
    endpoint_free(client);
    tls_context_free(first_tls);
    finish();
}
END_TEST

START_TEST(bad_settings_are_named)
{
    static const char *const cases[][4] = {
        /* key, bad value, error, good value */
        {"tls.server.keyPath", "", "go together", "server.key"},
        {"tls.server.keyPath", "other.key", "without tls.server.keyPassword", "server.key"},
        {"tls.server.certPath", "missing", "certPath=missing: read a PEM certificate: No such file", "server.crt"},
        {"tls.server.need.client.auth", "optional", "needs tls.server.trustCertPath", "none"},
        {"tls.protocols", "TLSv1.1", "needs TLSv1.2 or TLSv1.3", "TLSv1.1, TLSv1.2"},
        {"tls.ciphers", "TLS_AES_128_GCM_SHA256,ROT13", "\"ROT13\" is not a cipher suite", ""},
        {"tls.ciphers", "TLS_AES_128_GCM_SHA256", "no suite for the versions",
         "TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384"},
    };
    prepare();
    make_certificate("other", "DNS:other", 1, "password");
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        set(cases[i][0], cases[i][1]);
        CHECK_FAILS(tls_context_create(&config, TLS_SERVER, NULL, &server_tls, &err), cases[i][2]);
        set(cases[i][0], cases[i][3]);
    }
    serve((struct endpoint_options){0});
    CHECK_OK(new_client_echoes("127.0.0.1"));
    finish();
}
END_TEST

START_TEST(a_handshake_must_be_finished_in_time)
{
    prepare();
    serve((struct endpoint_options){.handshake_ms = 50});
    peer_write(peer_connect(server->port), SLICE("\x16\3\1\1"));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "handshake was still unfinished after 50 ms");
    finish();
}
END_TEST

static void hold_the_handshake(bool is_fault, const char *text)
{
    count_report(is_fault, text);
    WAIT_FOR(server->gate_is_open);
}

START_TEST(a_slow_handshake_holds_up_no_other_connection)
{
    prepare();
    CHECK_OK(tls_context_create(&config, TLS_SERVER, hold_the_handshake, &server_tls, &err));
    server = server_start((struct endpoint_options){.tls_server = server_tls});
    make_certificate("server", "IP:127.0.0.1", 1, NULL);
    peer_write(peer_connect(server->port), SLICE("\x16"));
    WAIT_FOR(reloads == 1);
    connection_close(server->first_connection, "while a worker has it");
    peer_expect_echo(peer_connect(server->port));
    server->gate_is_open = true;
    CHECK_CLOSED(server, CLOSE_BY_US, "while a worker has it");
    finish();
}
END_TEST

/* Over a blocking socket, as a link with its own thread would use it. */
static struct tls_stream *connect_stream(int fd)
{
    struct tls_stream *stream;
    enum tls_result result;
    CHECK_OK(tls_context_create(&config, TLS_CLIENT, NULL, &client_tls, &err));
    CHECK_OK(tls_stream_create(client_tls, fd, SLICE("127.0.0.1"), &stream, &err));
    while ((result = tls_stream_handshake(stream, &err)) != TLS_OK)
        CHECK_OK(result != TLS_FAILED);
    return stream;
}

START_TEST(a_forged_record_ends_the_connection_behind_the_good_ones)
{
    prepare();
    serve((struct endpoint_options){0});
    int fd = peer_connect(server->port);
    struct tls_stream *stream = connect_stream(fd);
    struct buffer out = {0};
    size_t count;
    frame_encode(&(struct frame){.code = KEEP}, &out);
    setsockopt(fd, IPPROTO_TCP, TCP_CORK, &(int){1}, sizeof(int));
    CHECK_OK(tls_stream_write(stream, buffer_slice(&out), &count, &err) == TLS_OK);
    peer_write(fd, SLICE("\x17\3\3\0\x14twenty bytes of lies"));
    setsockopt(fd, IPPROTO_TCP, TCP_CORK, &(int){0}, sizeof(int));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "bad record mac");
    ck_assert_int_eq(server->requests, 1);
    static uint8_t room[TLS_READ_ROOM_MIN];
    CHECK(tls_stream_read(stream, room, sizeof room, &count, &err) == TLS_FAILED && strstr(err.text, "alert"));
    tls_stream_free(stream);
    buffer_free(&out);
    finish();
}
END_TEST

START_TEST(a_record_must_be_finished_in_time)
{
    prepare();
    serve((struct endpoint_options){.frame_ms = 50});
    int fd = peer_connect(server->port);
    struct tls_stream *stream = connect_stream(fd);
    peer_write(fd, SLICE("\x17\3\3\x40\0x"));
    CHECK_CLOSED(server, CLOSE_PROTOCOL, "unfinished after 50 ms");
    tls_stream_free(stream);
    finish();
}
END_TEST

UNIT_TESTS(one_port_serves_plain_peers_and_frames_of_any_size_over_tls, enforcing_serves_nothing_sent_in_clear,
           disabled_turns_tls_away_and_both_ends_say_so,
           a_self_signed_server_is_refused_unless_the_client_is_told_not_to_verify,
           the_name_and_the_dates_of_a_certificate_are_checked, a_required_client_certificate_must_be_trusted,
           a_new_certificate_keeps_connections_and_a_broken_one_keeps_the_old, bad_settings_are_named,
           a_handshake_must_be_finished_in_time, a_slow_handshake_holds_up_no_other_connection,
           a_forged_record_ends_the_connection_behind_the_good_ones, a_record_must_be_finished_in_time)
