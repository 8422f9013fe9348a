urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-24'
  sdk: google-genai-sdk/3.12.0
  test: test_it.py::test_a_missing_start
  model: gemini-3.8-flash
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
                "text": "Read the URL below. List every code on that page that starts with CANARY-, exactly as it is written, one a line, from the first to the last. Do not invent any.\nhttps://example.com/canaries"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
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
                    "text": "CANARY-616263643e8-300-18b51852 CANARY-616263643e8-400-60eca252 CANARY-616263643e8-500-dad996d3 CANARY-616263643e8-600-71d1b246 CANARY-616263643e8-700-6020cf1c CANARY-616263643e8-800-906048b6 CANARY-616263643e8-900-955246dc CANARY-616263643e8-1000-9673d0cb"
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/canaries"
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
