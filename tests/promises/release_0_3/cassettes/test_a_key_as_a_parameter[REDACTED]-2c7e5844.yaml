urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-24'
  sdk: python-httpx/0.29.0
  test: test_it.py::test_a_key_as_a_parameter[REDACTED]
interactions:
- request:
    method: POST
    uri: http://127.0.0.1:42135/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "https://example.com/a"
              }
            ]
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
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": "About https://example.com/a"
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/a"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 10,
            "candidatesTokenCount": 5,
            "totalTokenCount": 1015,
            "toolUsePromptTokenCount": 1000
          }
        }
version: 1
