FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /tamp ./cmd/tamp

FROM alpine:3
RUN apk add --no-cache ca-certificates tzdata
COPY --from=build /tamp /usr/local/bin/tamp
# Kubernetes can tell that a user is not root only by its number.
USER 65534:65534
EXPOSE 8470
ENTRYPOINT ["tamp"]
