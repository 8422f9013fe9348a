urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-31'
  sdk: Anthropic/Python 2.25.0
  test: test_site_urls.py::test_page[http://127.0.0.1:38011/fine]
  model: claude-sonnet-4-6
interactions:
- request:
    method: POST
    uri: http://127.0.0.1:34163/v1/messages
    headers:
      content-type:
      - application/json
      anthropic-version:
      - '2026-10-21'
    body: |
      {
        "max_tokens": 8192,
        "messages": [
          {
            "role": "user",
            "content": "Read each URL below, and say in one sentence what it holds.\nhttp://127.0.0.1:38011/fine"
          }
        ],
        "model": "claude-sonnet-4-6",
        "tools": [
          {
            "type": "web_fetch_20260309",
            "name": "web_fetch",
            "citations": {
              "enabled": true
            },
            "use_cache": false,
            "allowed_callers": [
              "direct"
            ]
          }
        ]
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "id": "one",
          "type": "message",
          "role": "assistant",
          "model": "claude-sonnet-4-6",
          "content": [
            {
              "type": "server_tool_use",
              "id": "use_http://127.0.0.1:38011/fine",
              "name": "web_fetch",
              "input": {
                "url": "http://127.0.0.1:38011/fine"
              }
            },
            {
              "type": "web_fetch_tool_result",
              "tool_use_id": "use_http://127.0.0.1:38011/fine",
              "content": {
                "type": "web_fetch_result",
                "url": "http://127.0.0.1:38011/fine",
                "content": {
                  "type": "document",
                  "source": {
                    "type": "text",
                    "data": "Fine"
                  }
                }
              }
            },
            {
              "type": "text",
              "text": "An answer."
            }
          ],
          "stop_reason": "end_turn",
          "usage": {
            "input_tokens": 900,
            "cache_read_input_tokens": 100,
            "output_tokens": 5
          }
        }
version: 1
