urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-20'
  sdk: python-httpx/0.29.0
  test: test_it.py::test_a_turn_through_the_proxy
interactions:
- request:
    method: POST
    uri: https://gateway.example/v1/chat/completions
    headers:
      content-type:
      - application/json
    body: |
      {
        "model": "flash",
        "messages": [
          {
            "role": "user",
            "content": "https://example.com/a"
          }
        ],
        "tools": [
          {
            "urlContext": {}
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
          "choices": [
            {
              "index": 0,
              "finish_reason": "stop",
              "message": {
                "content": null,
                "tool_calls": [
                  {
                    "id": "call_1",
                    "type": "function",
                    "function": {
                      "name": "clock",
                      "arguments": "{}"
                    }
                  }
                ]
              }
            }
          ],
          "usage": {
            "prompt_tokens": 10,
            "completion_tokens": 5,
            "total_tokens": 15,
            "prompt_tokens_details": {}
          },
          "vertex_ai_url_context_metadata": []
        }
- request:
    method: POST
    uri: https://gateway.example/v1/chat/completions
    headers:
      content-type:
      - application/json
    body: |
      {
        "model": "flash",
        "messages": [
          {
            "role": "user",
            "content": "https://example.com/a"
          },
          {
            "role": "assistant",
            "content": null,
            "tool_calls": [
              {
                "id": "call_1",
                "type": "function",
                "function": {
                  "name": "clock",
                  "arguments": "{}"
                }
              }
            ]
          },
          {
            "role": "tool",
            "tool_call_id": "call_1",
            "content": "noon"
          }
        ],
        "tools": [
          {
            "urlContext": {}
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
          "choices": [
            {
              "index": 0,
              "finish_reason": "stop",
              "message": {
                "content": "An answer."
              }
            }
          ],
          "usage": {
            "prompt_tokens": 10,
            "completion_tokens": 5,
            "total_tokens": 1015,
            "prompt_tokens_details": {
              "tool_use_tokens": 1000
            }
          },
          "vertex_ai_url_context_metadata": [
            {
              "urlMetadata": [
                {
                  "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                  "retrievedUrl": "https://example.com/a"
                }
              ]
            }
          ]
        }
version: 1
