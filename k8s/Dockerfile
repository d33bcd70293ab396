# The image is one static binary and the CA roots.
#
# From source, in the repository's root:
#   docker build -f k8s/Dockerfile -t fti .
# With no image pulled, from a FOLDER that holds a static `fti` and `ca-certificates.crt`:
#   docker build -f k8s/Dockerfile --target runtime -t fti FOLDER

FROM scratch AS base
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
USER 65532:65532
ENTRYPOINT ["/fti"]
CMD ["--help"]

# It stands before `build`, because Docker's older builder runs every stage above its target.
FROM base AS runtime
COPY ca-certificates.crt /etc/ssl/certs/
COPY fti /fti
# Imports need a temporary folder. With no shell, only a copied file can make one.
COPY --chown=65532:65532 ca-certificates.crt /tmp/.keep

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo rustc --release --locked --package fti --bin fti -- -C target-feature=+crt-static -C strip=symbols

FROM base
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/release/fti /fti
COPY --from=build --chown=65532:65532 /etc/ssl/certs/ca-certificates.crt /tmp/.keep
