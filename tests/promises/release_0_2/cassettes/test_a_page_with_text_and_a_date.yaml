urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-20'
  sdk: python-httpx/0.29.0
  test: test_it.py::test_a_page_with_text_and_a_date
interactions:
- request:
    method: POST
    uri: https://gateway.example/v1/messages
    headers:
      content-type:
      - application/json
    body: |
      {
        "model": "claude-sonnet-4-6",
        "messages": [
          {
            "role": "user",
            "content": "https://example.com/a"
          }
        ],
        "tools": [
          {
            "type": "web_fetch_20250910",
            "name": "web_fetch"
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
              "id": "use_https://example.com/a",
              "name": "web_fetch",
              "input": {
                "url": "https://example.com/a"
              }
            },
            {
              "type": "web_fetch_tool_result",
              "tool_use_id": "use_https://example.com/a",
              "content": {
                "type": "web_fetch_result",
                "url": "https://example.com/a",
                "content": {
                  "type": "document",
                  "source": {
                    "type": "text",
                    "data": "Deep down: CANARY-61626364fa0-2000-b9d8b61c"
                  }
                },
                "retrieved_at": "2026-11-02T10:00:00Z"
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
  recorded_at: '2026-12-20T06:36:29.514819Z'
version: 1
