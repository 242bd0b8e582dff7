"""Nord Pool's Intraday API v1: JSON in STOMP in SockJS on a WebSocket."""
